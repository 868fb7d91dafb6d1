"""`sync postgres` against a real PostgreSQL."""

import json
import os
import random
import re
import signal
import subprocess
import threading
import time
import urllib.request
from contextlib import suppress

import psycopg
import pytest
from conftest import BINARY, ROOT, free_address, require
from postgres import PASSWORD, Postgres, find_programs

MASTODON = (ROOT / "docs/examples/mastodon.sql").read_text()
FULL = "ALTER TABLE follows REPLICA IDENTITY FULL;"
INSERT = "INSERT INTO follows (account_id, target_account_id)"
FOLLOWS = "SELECT account_id::text, target_account_id::text FROM follows"


def start_postgres(*settings):
    require("PostgreSQL", find_programs())
    return Postgres(int(free_address().split(":")[1]), *settings)


@pytest.fixture(scope="module")
def postgres():
    postgres = start_postgres("wal_level=logical", "max_replication_slots=20")
    yield postgres
    postgres.remove()


def eventually(ask, expected):
    deadline = time.monotonic() + 90
    while ask() != expected and time.monotonic() < deadline:
        time.sleep(0.1)
    assert ask() == expected


class App:
    """A database whose role owns it and may replicate, a server, and the syncs between them."""

    def __init__(self, postgres, server, folder):
        self.postgres, self.server, self.folder, self.syncs = postgres, server, folder, []
        self.name = f"app{time.monotonic_ns()}"
        with postgres.connect() as admin:
            admin.execute(f"CREATE ROLE {self.name} LOGIN REPLICATION PASSWORD '{PASSWORD}'")
            admin.execute(f"CREATE DATABASE {self.name} OWNER {self.name}")
        self.url = postgres.url(self.name, self.name)

    def sql(self, statements, user=None):
        with self.postgres.connect(self.name, user or self.name) as connection:
            cursor = connection.execute(statements)
            return cursor.fetchall() if cursor.description else None

    def sync(self, *flags, table="follows", url=None):
        command = [BINARY, "sync", "postgres", "--url", url or self.url, "--table", table, *flags]
        file = self.folder / f"sync-{len(self.syncs)}.log"
        with open(file, "w") as log:
            environment = {**os.environ, "PGPASSWORD": PASSWORD, "LIVERANK_LOG_LEVEL": "trace"}
            sync = subprocess.Popen(
                [*command, "--server", self.server.address], env=environment, stderr=log
            )
        sync.log = file.read_text
        self.syncs.append(sync)
        return sync

    def following(self, *flags, **options):
        sync = self.sync(*flags, **options)
        eventually(lambda: "INFO following" in sync.log() or sync.poll() is not None, True)
        assert sync.poll() is None, sync.log()
        return sync

    def events(self, kind="follow"):
        lines = self.server.run("export", "--everything").splitlines()
        events = [event for event in map(json.loads, lines) if kind in event]
        return {(event[kind]["follower"], event[kind]["followee"]): event for event in events}

    def expect_graph(self, query=FOLLOWS, kind="follow"):
        eventually(lambda: set(self.events(kind)), set(self.sql(query)))

    def created(self):
        slots = "SELECT slot_name FROM pg_replication_slots WHERE database = current_database()"
        return self.sql(f"{slots} UNION ALL SELECT pubname FROM pg_publication")

    def close(self):
        for sync in self.syncs:
            sync.kill()
            sync.wait()
            assert "secret" not in sync.log()
        slots = "FROM pg_replication_slots WHERE database = current_database()"
        eventually(lambda: self.sql(f"SELECT 1 {slots} AND active"), [])
        self.sql(f"SELECT pg_drop_replication_slot(slot_name) {slots}", "postgres")


@pytest.fixture
def app(postgres, serve, tmp_path):
    app = App(postgres, serve("--walks", "1", "--salsa-walks", "0"), tmp_path)
    app.sql(MASTODON)
    yield app
    app.close()


def refusal(sync):
    assert sync.wait(60) == 1
    return sync.log()


def stop(sync):
    sync.terminate()
    assert sync.wait() == 0


def printed_sql(log):
    return re.findall(r"^(?:ALTER|COMMENT|CREATE|DROP|GRANT) .*", log, re.MULTILINE)


def test_the_graph_equals_the_table_after_concurrent_writes_and_kills_of_every_part(app):
    app.sql(f"{FULL} {INSERT} SELECT n % 997, n / 997 FROM generate_series(1, 40000) n")
    done, commits = threading.Event(), []

    def write(chance):
        while not done.is_set():
            with suppress(psycopg.OperationalError), app.postgres.connect(app.name, app.name) as db:
                while not done.wait(0.002):
                    a, b, c = chance.randrange(997), chance.randrange(45), chance.randrange(45)
                    row = f"WHERE account_id = {a} AND target_account_id = {b}"
                    statements = [
                        f"{INSERT} VALUES ({a}, {b}) ON CONFLICT DO NOTHING;",
                        f"DELETE FROM follows {row};",
                        f"UPDATE follows SET target_account_id = {c} {row};",
                        f"UPDATE follows SET notify = NOT notify {row};",
                    ]
                    with suppress(psycopg.errors.UniqueViolation):
                        commits.append(
                            db.execute("".join(chance.choices(statements, k=3))).rowcount
                        )
            time.sleep(0.05)

    writers = [threading.Thread(target=write, args=[random.Random(seed)]) for seed in (1, 2)]
    for writer in writers:
        writer.start()
    chance, sync = random.Random(1), app.sync()
    try:
        for victim in chance.sample(["sync", "server", "database"] * 4, 12):
            time.sleep(chance.uniform(0.05, 1.5))
            assert sync.poll() is None, sync.log()
            if victim == "sync":
                sync.kill()
                sync = app.sync()
            elif victim == "server":
                app.server.process.kill()
                app.server.process.wait()
                app.server.start()
            else:
                app.postgres.crash()
                app.postgres.start()
    finally:
        done.set()
        for writer in writers:
            writer.join()
    assert len(commits) > 100
    app.expect_graph()
    app.sql("DELETE FROM follows WHERE account_id > 300")
    app.expect_graph()


def test_a_row_that_is_deleted_between_two_attempts_at_the_copy_is_unfollowed(app):
    app.sql(f"{FULL} {INSERT} SELECT n, 0 FROM generate_series(1, 30000) n")
    with app.postgres.connect(app.name) as other, other.transaction():
        # The slot waits for this transaction, so the server can be frozen before the copy starts.
        other.execute("SELECT pg_current_xact_id()")
        sync = app.sync()
        eventually(lambda: "creating the slot" in sync.log(), True)
        app.server.process.send_signal(signal.SIGSTOP)
    copying = "SELECT 1 FROM pg_stat_activity WHERE query LIKE 'SELECT \"account_id%'"
    eventually(lambda: app.sql(copying), [(1,)])
    time.sleep(1)
    sync.send_signal(signal.SIGSTOP)
    app.server.process.send_signal(signal.SIGCONT)
    eventually(lambda: ("1", "0") in app.events(), True)
    sync.kill()
    assert "copied" not in sync.log()
    app.sql("DELETE FROM follows WHERE account_id <= 100")
    assert "copied 29,900 rows" in app.following().log()
    app.expect_graph()


def test_a_refusal_creates_nothing_and_its_sql_is_all_that_is_missing(app):
    app.sql("CREATE TABLE bare AS SELECT 1 follower_id, 2 followee_id")
    app.sql("ALTER TABLE blocks REPLICA IDENTITY USING INDEX blocks_by_accounts")
    app.sql("INSERT INTO blocks (account_id, target_account_id) VALUES (1, 2)")
    for table, flags, identity in [
        ("follows", [], "USING INDEX follows_by_accounts"),
        ("bare", [], "FULL"),
        ("blocks", ["--where", "uri IS NULL"], "FULL"),
    ]:
        missing = printed_sql(refusal(app.sync(*flags, table=table)))
        assert missing == [f"ALTER TABLE public.{table} REPLICA IDENTITY {identity};"]
        assert app.created() == []
        app.sql(f"DELETE FROM {table} WHERE random() < 2")

    app.sql(f"CREATE ROLE reader LOGIN PASSWORD '{PASSWORD}'", "postgres")
    options = {"table": "bare", "url": app.postgres.url(app.name, "reader")}
    for statement in printed_sql(refusal(app.sync(**options))):
        app.sql(statement, "postgres")
    assert "no unique index" in app.following(**options).log()
    app.sql("INSERT INTO bare VALUES (5, 6), (6, 7); DELETE FROM bare WHERE follower_id = 5")
    eventually(lambda: set(app.events()), {("6", "7")})


def test_a_server_without_logical_wal_is_refused(serve, tmp_path):
    postgres = start_postgres()
    try:
        app = App(postgres, serve(), tmp_path)
        app.sql(MASTODON + FULL)
        [statement] = printed_sql(refusal(app.sync()))
        assert statement.startswith("ALTER SYSTEM SET wal_level = logical;") and app.created() == []
    finally:
        postgres.remove()


def test_the_slot_advances_while_only_another_table_is_written(app):
    app.sql(FULL)
    metrics = free_address()
    app.following("--metrics-listen", metrics)
    app.sql("CREATE TABLE other AS SELECT generate_series(1, 100000)")
    [(end,)] = app.sql("SELECT pg_current_wal_flush_lsn()")
    slot = "FROM pg_replication_slots WHERE database = current_database()"
    eventually(lambda: app.sql(f"SELECT confirmed_flush_lsn >= '{end}' {slot}"), [(True,)])

    def gauge(name):
        scraped = urllib.request.urlopen(f"http://{metrics}/metrics").read().decode()
        return float(re.search(f"^liverank_sync_{name} (.*)", scraped, re.MULTILINE)[1])

    assert (gauge("following"), gauge("lag_seconds")) == (1, 0)
    app.server.stop()
    app.sql(f"{INSERT} VALUES (1, 2); INSERT INTO other SELECT generate_series(1, 100000)")
    eventually(lambda: gauge("wal_kept_bytes") >= gauge("lag_bytes") > 1e6, True)
    assert gauge("following") == 0
    app.server.start()
    app.expect_graph()


def test_what_loses_the_past_stops_the_sync_until_a_resync(app, serve):
    app.sql(f"{FULL} {INSERT} VALUES (1, 2), (2, 3), (3, 4)")
    sync = app.following()

    def expect_stop_and_resync(sync, cause):
        for log in [refusal(sync), refusal(app.sync())]:
            assert cause in log and "--resync" in log
        sync = app.following("--resync")
        assert set(app.events()) == set(app.sql(FOLLOWS))
        return sync

    app.sql(f"TRUNCATE follows; {INSERT} VALUES (2, 3), (5, 6)")
    stop(expect_stop_and_resync(sync, "truncated"))

    eventually(lambda: app.sql("SELECT 1 FROM pg_replication_slots WHERE active"), [])
    app.sql("SELECT pg_drop_replication_slot('liverank_follows')")
    app.sql("DELETE FROM follows WHERE account_id = 5")
    stop(expect_stop_and_resync(app.sync(), "is gone"))

    backup = app.folder / "backup"
    app.server.run("backup", backup)
    app.server = serve()
    app.server.run("restore", backup)
    app.sql("UPDATE follows SET account_id = 9")
    sync = expect_stop_and_resync(app.sync(), "was restored")

    assert "stop the sync" in refusal(app.sync("--drop"))
    app.sql(f"DROP TABLE follows, blocks; {MASTODON} {FULL} {INSERT} VALUES (7, 8)")
    sync = expect_stop_and_resync(sync, "public.follows has been")
    app.sql(
        "CREATE TABLE copy (LIKE follows INCLUDING ALL); ALTER TABLE copy REPLICA IDENTITY FULL"
    )
    app.sql("INSERT INTO copy SELECT * FROM follows")
    app.sql("ALTER TABLE follows RENAME TO former; ALTER TABLE copy RENAME TO follows")
    sync = expect_stop_and_resync(sync, "public.follows has been")
    default = FULL.replace("FULL", "DEFAULT")
    app.sql(f"{default} UPDATE follows SET target_account_id = 9; {FULL}")
    stop(expect_stop_and_resync(sync, "does not name its edge"))
    assert "other flags" in refusal(app.sync("--where", "notify"))
    eventually(lambda: app.sync("--drop").wait(), 0)
    assert app.created() == [] and set(app.events()) == {("7", "9")}


def test_weights_times_and_soft_deletes_in_a_partitioned_table_with_odd_names(app):
    table = '"My; Schema"."Who\'s ""next"""'
    partitions = "".join(
        f"CREATE TABLE part{n} PARTITION OF {table} FOR VALUES WITH (modulus 2, remainder {n});"
        f"ALTER TABLE part{n} REPLICA IDENTITY FULL;"
        for n in (0, 1)
    )
    app.sql(f"""CREATE SCHEMA "My; Schema";
        CREATE TABLE {table}
            (note text, "leaderId" text, "follower Id" uuid, w numeric, at timestamptz, gone bool)
            PARTITION BY HASH ("leaderId");
        {partitions}
        INSERT INTO {table}
            SELECT '', E'Zoë \\\\' || n, md5(n::text)::uuid, n, '2025-01-31 09:00+01', n = 1
            FROM generate_series(0, 8) n""")
    flags = ["--weight-column", "w", "--time-column", "at", "--where", "gone IS NOT TRUE -- soft"]
    assert "is not from 1e-9" in app.following(*flags, table=table).log()
    rows = f"""SELECT "follower Id"::text, "leaderId" FROM {table}
        WHERE NOT gone AND w > 0 AND "leaderId" <> ''"""
    app.expect_graph(rows)
    for change in [
        f"UPDATE {table} SET gone = w IN (2, 3)",
        f'UPDATE {table} SET "leaderId" = "leaderId" || \'moved\' WHERE w > 4',
        f"ALTER TABLE {table} DROP COLUMN note; UPDATE {table} SET w = -1 WHERE w = 4",
        f"""UPDATE {table} SET "leaderId" = CASE w WHEN 7 THEN '' END WHERE w > 6""",
        f"UPDATE {table} SET w = 0.5, at = '2020-01-01Z' WHERE w = 5",
        f"DELETE FROM {table} WHERE w >= 6",
    ]:
        app.sql(change)
        app.expect_graph(rows)
    found = {(event["weight"], event["followedAt"]) for event in app.events().values()}
    assert found == {(1, "2025-01-31T08:00:00Z"), (0.5, "2020-01-01T00:00:00Z")}


def test_an_enum_is_filtered_through_a_generated_column(app):
    app.sql(f"{FULL} CREATE TYPE state AS ENUM ('asked', 'accepted')")
    app.sql(f"ALTER TABLE follows ADD status state; {INSERT} VALUES (1, 2), (2, 3)")
    assert "GENERATED ALWAYS" in refusal(app.sync("--where", "status = 'accepted'"))
    app.sql("ALTER TABLE follows ADD ok boolean GENERATED ALWAYS AS (status = 'accepted') STORED")
    app.following("--where", "ok")
    app.sql("UPDATE follows SET status = 'accepted'; DELETE FROM follows WHERE account_id = 1")
    app.expect_graph()


def test_a_table_of_blocks_is_synced_and_resynced_beside_the_follows(app):
    app.sql(f"{FULL} {INSERT} VALUES (1, 2)")
    app.sql("ALTER TABLE blocks REPLICA IDENTITY USING INDEX blocks_by_accounts")
    app.sql("INSERT INTO blocks (account_id, target_account_id) VALUES (1, 3), (4, 5)")
    app.following()
    app.server.run("block", "8", "9")
    app.following("--as", "block", "--resync", table="blocks")
    app.sql("UPDATE blocks SET uri = 'x'; UPDATE blocks SET account_id = 6 WHERE account_id = 4")
    app.expect_graph(FOLLOWS.replace("follows", "blocks"), "block")
    app.expect_graph()


def test_a_second_sync_waits_and_takes_over(app):
    app.sql(FULL)
    first, second = app.following(), app.sync()
    eventually(lambda: "another sync of this name is running" in second.log(), True)
    first.kill()
    app.sql(f"{INSERT} VALUES (1, 2)")
    app.expect_graph()


def test_tls_checks_what_sslmode_asks_and_a_wrong_password_is_refused(app):
    app.sql(FULL)
    by_name, folder = app.url.replace("127.0.0.1", "localhost"), app.postgres.folder
    for url in [
        f"{by_name}?sslmode=verify-full&sslrootcert={folder}/ca.crt",
        f"{app.url}?sslmode=verify-ca&sslrootcert={folder}/ca.crt",
        f"{app.url}?sslmode=require",
    ]:
        sync = app.following(url=url)
        connections = (
            "pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'liverank'"
        )
        assert app.sql(f"SELECT bool_and(ssl) FROM {connections}", "postgres") == [(True,)]
        stop(sync)
    for url, cause in [
        (f"{app.url}?sslmode=verify-full&sslrootcert={folder}/ca.crt", "not valid for name"),
        (f"{by_name}?sslmode=verify-ca&sslrootcert={folder}/other.crt", "UnknownIssuer"),
        (app.url.replace("@", ":wrong-secret@"), "password authentication failed"),
    ]:
        assert cause in refusal(app.sync(url=url))
