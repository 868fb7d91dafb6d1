//! Weights, and their sums.

use super::{assert_reads, read};

#[test]
fn weights_are_read_only_with_their_flag() {
    let file = "source,target,Weight\na,b,2.5\nc,d,\n";
    assert_reads(file, "", "+a>b +c>d");
    assert_reads(file, "--weight-column weight", "+a>b*2.5 +c>d");
    assert_reads("3;a;b\n0,125;c;d\n", "--weight-column 1 --delimiter ;", "+a>b*3 +c>d*0.125");
    assert_reads("a b 1e-3\n", "--weight-column 3 --undirected", "+b>a*0.001 +a>b*0.001");
    assert_reads(
        "{\"from\":1,\"to\":2,\"n\":7}\n{\"from\":2,\"to\":3}\n",
        "--weight-column n",
        "+1>2*7 +2>3",
    );
    let event = r#"{"follow":{"follower":"a","followee":"b"},"weight":2,"followedAt":"1970-01-01T00:00:09Z"}"#;
    assert_reads(event, "", "+a>b*2~9");
    assert_reads(event.replace("followedAt", "followed_at"), "--weight-column weight", "+a>b*2~9");
    assert_reads(
        [event, &event.replace("09Z", "05Z")].join("\n"),
        "--repeats sum",
        "+a>b*2~9 +a>b*4~9",
    );
    assert_reads("follower,followee,weight\n\"'=a\",b,2\n", "", "+'=a>b");
    assert_reads("time,from,to,w\n5,a,b,2\n", "--weight-column w --time-column none", "+a>b*2");
    assert_reads(
        "1,2,4\n1,3,-10\n2,3,0\n3,1,1\n",
        "--weight-column 3 --skip-non-positive",
        "+1>2*4 +3>1*1",
    );

    let summary = |file, flags| read(file, flags).unwrap().1.to_string();
    assert!(summary("source,target,Weight\na,b,2\n", "").contains("pass --weight-column Weight."));
    assert!(summary("1 2 5 1289241911\n", "").contains("pass --weight-column 3."));
    assert!(!summary("1 2 1289241911\n", "").contains("--weight-column"));
    assert!(
        summary("1 2 -1\n", "--weight-column 3 --skip-non-positive")
            .contains("Skipped 1 row with a weight")
    );
}

#[test]
fn a_bad_weight_is_refused_with_its_line() {
    for (rows, flags, cause) in [
        ("follow;a;b;0", "", "pass --skip-non-positive"),
        ("follow;a;b;-3", "", "pass --skip-non-positive"),
        ("follow;a;b;NaN", "--skip-non-positive", "NaN is not from 1e-9 to 1e9"),
        ("follow;a;b;1e10", "", "is not from 1e-9 to 1e9"),
        ("follow;a;b;heavy", "", "\"heavy\" is no number"),
        ("follow;a;b;1,000", "", "ambiguous"),
        ("unfollow;a;b;2", "", "only a follow"),
        ("follow;x;y;1e9", "--repeats sum", "the sum of the edge's weights"),
    ] {
        let file = format!("action;from;to;w\nfollow;x;y;1\n{rows}\n");
        let error = format!("{:#}", read(file, &format!("--weight-column w {flags}")).unwrap_err());
        assert!(error.starts_with("line 3: ") && error.contains(cause), "{error}");
    }
}

#[test]
fn repeats_add_up_until_an_unfollow_or_a_removal() {
    assert_reads("a b\nb a\na b\n", "--repeats sum", "+a>b*1 +b>a*1 +a>b*2");
    assert_reads(
        "a b 2 9\na b 0.5 4\n",
        "--repeats sum --weight-column 3 --time-column 4",
        "+a>b*2@9 +a>b*2.5@9",
    );
    let log = |rows: &str| format!("action,from,to,time\n{}", rows.replace(' ', "\n"));
    assert_reads(
        log(
            "follow,a,b,1 unfollow,a,b,3 follow,a,b,2 follow,a,b,4 follow,a,b,5 remove_user,b,,6 follow,a,b,7",
        ),
        "--repeats sum",
        "+a>b*1@1 -a>b@3 +a>b@2 +a>b*1@4 +a>b*2@5 -b@6 +a>b*1@7",
    );
    let error = read(log("follow,a,b,1 follow,a,b,5 unfollow,a,b,3"), "--repeats sum").unwrap_err();
    assert!(format!("{error:#}").starts_with("line 4: --repeats sum needs"), "{error:#}");
}
