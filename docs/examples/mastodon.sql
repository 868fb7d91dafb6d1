-- Tables in the shape of Mastodon's, without their foreign keys.
CREATE TABLE follows (
    id bigserial PRIMARY KEY,
    created_at timestamp NOT NULL DEFAULT now(),
    updated_at timestamp NOT NULL DEFAULT now(),
    account_id bigint NOT NULL,
    target_account_id bigint NOT NULL,
    show_reblogs boolean NOT NULL DEFAULT true,
    uri varchar,
    notify boolean NOT NULL DEFAULT false,
    languages varchar[]
);
CREATE UNIQUE INDEX follows_by_accounts ON follows (account_id, target_account_id);

CREATE TABLE blocks (
    id bigserial PRIMARY KEY,
    created_at timestamp NOT NULL DEFAULT now(),
    updated_at timestamp NOT NULL DEFAULT now(),
    account_id bigint NOT NULL,
    target_account_id bigint NOT NULL,
    uri varchar
);
CREATE UNIQUE INDEX blocks_by_accounts ON blocks (account_id, target_account_id);
