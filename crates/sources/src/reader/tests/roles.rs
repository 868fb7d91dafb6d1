//! Tables whose columns or cells are easily mistaken.

use super::{assert_reads, assert_refuses, assert_warns, read};

const CIRCLE: &str = "+ada>bo +bo>cy +cy>ada";

#[test]
fn the_words_of_a_header_give_the_direction() {
    for header in [
        "followed_id,follower_id",
        "followed_user_id,following_user_id",
        "followedId,followerId",
        "leader_id,user_id",
        "leader,follower",
        "publisher_id,subscriber_id",
        "channel_id,subscriber_id",
        "user_id,followed_by_id",
        "followingId,followerId",
        "idol,fan",
        "user_id,subscribed_by",
        "user,follows_me",
        "target_account_id,account_id",
        "user_being_followed,user_who_follows",
        "followed_artist_id,listener_id",
        "cited,citing",
        "destino,origen",
        "nach,von",
    ] {
        assert_reads(format!("{header}\n2,1\n3,2\n1,3\n"), "", "+1>2 +2>3 +3>1");
    }
    assert_warns("mentor,pupil\n1,2\n2,3\n3,1\n", "", "the header does not give a direction");
    assert_refuses("id,mentor_id,pupil_id\n7,1,2\n8,2,3\n9,3,1\n", "", "--from-column");
}

#[test]
fn the_summary_shows_the_first_edges_in_words() {
    let summary = read("to,from\nbo,ada\ncy,bo\nada,cy\ncy,ada\n", "").unwrap().1.to_string();
    assert!(
        summary.contains("It starts: ada follows bo, bo follows cy, cy follows ada.\n"),
        "{summary}"
    );
}

#[test]
fn a_row_that_could_be_an_edge_is_never_skipped() {
    assert_refuses("ada,bo\nbo,cy\nsource,target\ncy,ada\n", "", "--header");
    assert_refuses("ada,#go\n#go,bo\nbo,#rust\n", "", "line 2: it looks like a row");
    assert_warns("ada,bo\n#go,bo\n", "", "line 2: skipped");
}

#[test]
fn a_column_of_types_holds_no_ids() {
    let header = "follower_type,follower_id,followable_type,followable_id\n";
    assert_reads(format!("{header}User,1,User,2\nUser,2,Page,9\n"), "", "+1>2 +2>9");
    assert_refuses(
        format!("{header}User,1,User,2\nUser,1,Page,2\n"),
        "",
        "line 3: the id \"2\" stands for",
    );
}

#[test]
fn numbers_and_missing_values_are_read_as_they_are_meant() {
    assert_reads("from,to\n1,2.0\n2,\n3,1.0\n", "", "+1>2 +2 +3>1");
    assert_reads(
        "1.000000000000000000e+00 2.000000000000000000e+00\n2 1e+05\n",
        "",
        "+1>2 +2>100000",
    );
    assert_reads("from,to\n1.0,v2\nv2,1.1\n", "", "+1.0>v2 +v2>1.1");
    assert_reads("from,to\n1,\"2.0\"\n2,\"NULL\"\n", "", "+1>2.0 +2>NULL");
    for null in ["NULL", "NA", "\\N", "None", "nan", "<NA>"] {
        assert_reads(format!("from,to\n1,2\n3,{null}\n"), "", "+1>2 +3");
        assert_reads(
            format!("from,to\n1,2\n3,{null}\n"),
            "--literal-ids",
            &format!("+1>2 +3>{null}"),
        );
    }
    assert_refuses(
        "from,to\nada,bo\nbo,NA\n",
        "",
        "line 3: the followee: NA may be an id or a missing value",
    );
    assert_reads("from,to\nada,bo\nbo,NA\ncy,\n", "--skip-missing", "+ada>bo +bo +cy");
    assert_refuses("from,to\n1,12345678901234567168.0\n", "", "has lost digits");
}

#[test]
fn an_export_of_the_first_release_keeps_its_odd_ids() {
    let export = "follower,followee\n1,2.0\n2,NULL\n";
    assert_reads(export, "", "+1>2.0 +2>NULL");
    assert_warns(export, "", "pass --skip-missing");
    assert_reads(export, "--skip-missing", "+1>2 +2");
}

#[test]
fn a_list_in_a_cell_gives_an_edge_for_each_id() {
    for list in [
        "\"['bo', 'cy']\"",
        "\"[\"\"bo\"\",\"\"cy\"\"]\"",
        "\"{bo,cy}\"",
        "['bo' 'cy']",
        "\"[bo, cy]\"",
    ] {
        assert_reads(format!("user,follows\nada,{list}\nbo,[]\n"), "", "+ada>bo +ada>cy +bo");
    }
    assert_reads("user,following\nada,bo;cy\nbo,cy\n", "", "+ada>bo +ada>cy +bo>cy");
    assert_reads("user,followers\nada,\"bo,cy\"\nbo,cy\n", "", "+bo>ada +cy>ada +cy>bo");
    assert_reads("from,to\nada,\"bo,cy\"\nbo,cy\n", "", "+ada>bo +ada>cy +bo>cy");
    assert_reads("from,to\nada,\"bo;cy\"\nbo,cy\n", "", "+ada>bo;cy +bo>cy");
    assert_reads("from,to\nada,[deleted]\n", "", "+ada>[deleted]");
    assert_refuses(
        "user,follows\n1,[2 3 ... 8 9]\n2,[1 3]\n",
        "",
        "line 2: the followee: the list",
    );
}

#[test]
fn a_header_of_unknown_words_is_no_edge() {
    let rows = "ada,bo\nbo,cy\ncy,ada\n";
    for header in
        ["0,1", "V1,V2", "column0,column1", "seguidor,seguido", "quelle,ziel", "关注者,被关注者"]
    {
        assert_reads(format!("{header}\n{rows}"), "", CIRCLE);
    }
    for header in
        ["u,v", "source_class,target_class", "Kto,Kogo", "ακόλουθος,στόχος", "sledujici,sledovany"]
    {
        assert_refuses(format!("{header}\n{rows}"), "", "--header");
    }
    assert_reads(format!("who,whom\n---,----\n{rows}(3 rows)\n"), "", CIRCLE);
}

#[test]
fn a_constant_an_arrow_or_a_row_number_is_no_user() {
    for file in [
        "ada -> bo\nbo -> cy\ncy -> ada\n",
        "bo <- ada\ncy <- bo\nada <- cy\n",
        "ada follows bo\nbo follows cy\ncy follows ada\n",
        "ada,admires,bo\nbo,admires,cy\ncy,admires,ada\n",
        "1,ada,bo\n2,bo,cy\n3,cy,ada\n",
        ",0,1\n0,ada,bo\n1,bo,cy\n2,cy,ada\n",
        "source,user,target\nweb,ada,bo\nweb,bo,cy\nweb,cy,ada\n",
    ] {
        assert_reads(file, "", CIRCLE);
    }
    assert_reads("ada bo\nada cy\nada di\n", "", "+ada>bo +ada>cy +ada>di");
    assert_refuses("ada,blocks,bo\nbo,blocks,cy\ncy,blocks,ada\n", "", "--from-column");
    assert_refuses("11,1,2\n12,2,3\n13,3,1\n", "", "--from-column");
    assert_refuses("0 1 0\n0 0 1\n1 0 0\n", "", "adjacency matrix");
    assert_refuses(",ada,bo\nada,0,2\nbo,1,0\n", "", "adjacency matrix");
}

#[test]
fn what_is_no_list_of_edges_is_named() {
    let mastodon = "Account address,Show boosts,Notify on new posts,Languages\nbo@x.example,true,false,\ncy@y.example,true,false,\n";
    assert_refuses(mastodon, "", "--from");
    assert_reads(mastodon, "--from ada", "+ada>bo@x.example +ada>cy@y.example");
    assert_refuses("bo\ncy\n", "", "--from");
    assert_reads("bo\ncy\n", "--from ada", "+ada>bo +ada>cy");
    for (file, kind) in [
        ("id,name\n1,Ada\n2,Bo\n3,Cy\n", "table of users"),
        ("user,followers\nada,12\nbo,7\n", "table of users"),
        ("1 0.01230\n2 0.01851\n", "table of scores"),
        ("1 5 9\n2 7 1 4\n3 8\n", "--adjacency-list"),
        ("<!DOCTYPE html>\n<html></html>", "web page"),
        ("403 Forbidden", "error message"),
        ("{\"message\": \"Not Found\", \"status\": \"404\"}", "error message"),
        ("SQLite format 3\0", "SQLite"),
        ("strict digraph {\n a -> b\n}", "DOT"),
        ("COPY public.follows (a, b) FROM stdin;\n1\t2\n\\.\n", "SQL"),
    ] {
        assert_refuses(file, "", kind);
    }
}

#[test]
fn a_deleted_row_is_no_follow() {
    for (column, current, deleted) in [
        ("deleted_at", "", "2026-01-31"),
        ("deletedAt", "NULL", "1769846400"),
        ("is_deleted", "f", "t"),
        ("_fivetran_deleted", "false", "true"),
        ("active", "1", "0"),
        ("is_following", "true", "false"),
        ("unfollow_date", "", "2026-01-31"),
        ("follow_status", "following", "not_following"),
        ("status", "accepted", "pending"),
    ] {
        let file = format!("from,to,{column}\na,b,{current}\na,c,{deleted}\n");
        assert_reads(&file, "", "+a>b");
        assert_reads(&file, "--deleted-column none", "+a>b +a>c");
    }
    assert_reads("from,to,gone\na,b,0\na,c,1\n", "--deleted-column gone", "+a>b");
    assert_reads("from,to,created_at,deleted_at\na,b,1,5\na,b,5,\n", "", "-a>b@4.999999999 +a>b@5");
}

#[test]
fn the_names_of_events_are_actions() {
    for (follow, unfollow) in [
        ("user_followed", "user_unfollowed"),
        ("FollowCreated", "FollowDeleted"),
        ("follow.create", "follow.delete"),
        ("subscribe", "unsubscribe"),
        ("INSERT", "DELETE"),
    ] {
        assert_reads(
            format!("from,to,event_name\na,b,{follow}\na,b,{unfollow}\n"),
            "",
            "+a>b -a>b",
        );
    }
    assert_reads("% asym unweighted\n1 2 +1 5\n1 2 -1 6\n", "", "+1>2@5 -1>2@6");
    assert_warns("% asym signed\n1 2 1\n1 3 -1\n", "", "--skip-non-positive");
}

#[test]
fn a_tie_that_overrules_the_order_of_the_rows_gets_a_warning() {
    let log = |rows| format!("date,action,from,to\n{rows}");
    assert_warns(
        &log("2026-01-31,unfollow,a,b\n2026-01-31,follow,a,b\n"),
        "",
        "line 3: this follow loses",
    );
    let in_order = read(log("2026-01-31,follow,a,b\n2026-01-31,unfollow,a,b\n"), "").unwrap().1;
    assert_eq!(in_order.warnings().count(), 0);
}

#[test]
fn dates_are_read_in_their_usual_spellings() {
    for date in [
        "2023-11-14 23:13:20+01",
        "2023-11-14 23:13:20 +0100",
        "2023/11/14 22:13:20",
        "14.11.2023 22:13:20",
        "11/14/2023 10:13:20 PM",
        "Tue, 14 Nov 2023 22:13:20 GMT",
        "Tue Nov 14 22:13:20 +0000 2023",
    ] {
        assert_reads(format!("from;to;time\na;b;{date}\n"), "", "+a>b@1700000000");
    }
    let file = "action,from,to,time\nfollow,a,b,02/01/1970\n";
    assert_refuses(file, "", "--date-order");
    assert_reads(file, "--date-order dmy", "+a>b@86400");
}

#[test]
fn tables_are_read_as_shells_print_them() {
    for file in [
        " to  | from\n-----+------\n bo  | ada\n cy  | bo\n ada | cy\n(3 rows)\n",
        "+-----+------+\n| to  | from |\n+-----+------+\n| bo  | ada  |\n| cy  | bo   |\n| ada | cy   |\n+-----+------+\n3 rows in set (0.00 sec)\n",
        "| to | from |\n|:---|---:|\n| bo | ada |\n| cy | bo |\n| ada | cy |\n",
        "to   from\n---  ----\nbo   ada\ncy   bo\nada  cy\n",
        "    to from\n0   bo  ada\n1   cy   bo\n2  ada   cy\n",
    ] {
        assert_reads(file, "", CIRCLE);
    }
    assert_refuses(
        "| from | to |\n|---|---|\n| ada | a long na... |\n",
        "",
        "line 3: the table is cut short",
    );
}

#[test]
fn an_id_that_holds_a_separator_is_no_list() {
    let names = "user,following\nada,\"Smith, John\"\nbo,\"King, Ada\"\n";
    assert_reads(names, "", "+ada>Smith, John +bo>King, Ada");
    assert_warns(names, "", "is taken for one id");
    assert_reads("user,following\nada,auth0|12\nbo,auth0|7\n", "", "+ada>auth0|12 +bo>auth0|7");
    assert_reads("from,to\nAl,Al Bo\nBo,Al\n", "", "+Al>Al Bo +Bo>Al");
    assert_reads("from,to\nada,b;c;d\n", "", "+ada>b +ada>c +ada>d");
    assert_reads("user,follows\na,\"('b', 'c')\"\nb,set()\nc,d\n", "", "+a>b +a>c +b +c>d");
}

#[test]
fn a_sorted_list_with_weights_keeps_its_first_column() {
    assert_reads("1 2 5\n2 3 4\n3 1 2\n4 1 3\n", "", "+1>2 +2>3 +3>1 +4>1");
    assert_warns("1 2 5\n2 3 4\n3 1 2\n4 1 3\n", "", "--from-column 2");
    assert_reads("1 2 10\n1 3 4\n1 4 2\n1 5 3\n", "", "+1>2 +1>3 +1>4 +1>5");
    assert_reads("u1 1 2\nu2 2 3\nu3 3 1\n", "", "+u1>1 +u2>2 +u3>3");
    assert_reads("row,col,value\n0,1,1\n0,2,1\n2,1,1\n", "", "+0>1 +0>2 +2>1");
    assert_reads("1,a,b\n4,c,d\n9,e,a\n", "", "+a>b +c>d +e>a");
    assert_refuses("acme,a,b\nacme,a,d\nacme,e,a\n", "", "--from-column");
    assert_refuses("a,0,1,1\nb,1,0,0\nc,0,1,0\n", "", "adjacency matrix");
}

#[test]
fn a_state_that_may_mean_either_gets_a_warning() {
    assert_warns("from,to,status\na,b,1\na,c,0\n", "", "the state \"1\" counts as a follow");
    assert_reads("from,to,sign\na,b,+\na,c,-\n", "", "+a>b +a>c");
}
