//! Delimited text and JSON Lines.

use super::{assert_reads, containers::gzip, read};

#[test]
fn delimiters_line_ends_comments_and_extra_columns() {
    for file in [
        "a b\nc d",
        "  a   b  \n\n\nc\td\n",
        "a\tb\r\nc\td\r\n",
        "a,b\rc,d\r",
        "a ; b\n;\nc;d\n",
        "a|b|0,5\nc|d|1,5\n",
        "a;b;0,5\nc;d;1\n",
        "# a comment, with a comma\n% and \"another\na,b\n  # more\nc,d\n",
        "\"a\", \"b\" \n\"c\",d\n",
        "a,b,\"two\nlines\"\nc,d,\n",
        "a b {}\nc d {'weight': 1, 'x': 2}\n",
        "a b # a remark\nc d\n",
        "a,b,,\nc,d\n",
        "a\tb\t\"Nice\" guy\nc\td\tx\n",
    ] {
        assert_reads(file, "", "+a>b +c>d");
    }
    assert_reads("a#1 b#\n\"#c\" \"d \"\"e\"\"\"\n", "", "+a#1>b# +#c>d \"e\"");
    assert_reads(
        "Ada King,\"Hopper, G\"\nO\"Neil,Bo Li\n",
        "",
        "+Ada King>Hopper, G +O\"Neil>Bo Li",
    );
    assert_reads("King, A\tHopper; G\n", "", "+King, A>Hopper; G");
    assert_reads("1 2 0,5\n007 3 1,5\n", "", "+1>2 +007>3");
    assert_reads("a,b;c\n", "--delimiter ;", "+a,b>c");
    assert_reads("# nothing\n\n", "", "");
}

#[test]
fn a_header_never_becomes_an_edge() {
    for file in [
        "source,target\na,b",
        "TARGET\tWeight\tSource\nb\t1\ta",
        "to from\nb a",
        "Followee ID,Follower ID\nb,a",
        "dst;src\nb;a",
        ":END_ID(Person)|:START_ID(Person)|:TYPE\nb|a|KNOWS",
        "Person.id|Person.id|since\na|b|2010",
        "user_id,follower_id\nb,a",
        "id,user,friend\n1,a,b",
        "user,followers\nb,a",
        "user_id,target_id,source\na,b,web",
        "user,friend,source\na,b,web",
        "id1,id2,start,end\na,b,2001,2002",
        "source,target\n\"Source\",\"Target\"\na,b",
        "Report,Follows\nDate,2026-01-31\n\nsource,target\na,b",
        "2024 export\nsource target\na b",
        "Follows of March\n\nsource target\na b",
        "Our export, 2026\nsep=,\nsource,target\na,b\nsource,target\n",
        "Our graph,,\n,,\nsource,target,weight\na,b,1",
        "# ToNodeId\tFromNodeId\nb\ta",
        "Source,Target,Type,Id,Start,End\na,b,Directed,0,1,2",
    ] {
        assert_reads(file, "", "+a>b");
    }
    assert_reads("u v\n1 2\n2 3\n3 4\n", "", "+1>2 +2>3 +3>4");
    assert_reads("Follows, March 2024\nu,v\n1,2\n2,3\n3,4\n", "", "+1>2 +2>3 +3>4");
    assert_reads("a,b\nc,d\n1,2\n2,3\n3,4\n", "", "+a>b +c>d +1>2 +2>3 +3>4");
    assert_reads(":START_ID,:END_ID,:TYPE\na,b,FOLLOWS\nb,c,KNOWS\n", "", "+a>b +b>c");
    assert_reads("node1,node2\n1,2\n", "", "+1>2");
    assert_reads("user1,user2\nuser3,user4\n", "", "+user1>user2 +user3>user4");
    assert_reads("user_a user_b\nuser_b user_c\n", "", "+user_a>user_b +user_b>user_c");
    assert_reads("source,target\n", "", "");
    assert_reads("from,to\na,b\n", "--header no", "+from>to +a>b");
    assert_reads("fan,idol\na,b\n", "--header yes", "+a>b");
    assert_reads("n,idol,fan\n1,b,a\n", "--from-column Fan --to-column idol", "+a>b");
    assert_reads("x b a\ny d c e\n", "--from-column 3 --to-column 2", "+a>b +c>d");
}

#[test]
fn encodings_and_compression() {
    let (text, expected) = ("source,target\r\nJosé,Zoë €\r\n", "+José>Zoë €");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let marked = format!("\u{FEFF}{text}");
    for file in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(text).0.into_owned(),
        [gzip(&text.as_bytes()[..9]), gzip(&text.as_bytes()[9..])].concat(),
        zstd::encode_all(&utf16(&marked, u16::to_be_bytes)[..], 0).unwrap(),
    ] {
        assert_reads(file, "", expected);
    }
    assert_reads(b"\xc0,\xe1\n", "--encoding windows-1251", "+А>б");
    let whole = gzip("1 2\n".repeat(10_000).as_bytes());
    assert!(read(&whole[..whole.len() - 4], "").is_err());
}

#[test]
fn undirected_files_and_adjacency_lists() {
    assert_reads("a b\nc c\n", "--undirected", "+b>a +a>b +c>c");
    assert_reads(
        "Source,Target,Type\na,b,Undirected\nb,c,Directed\nc,d,\n",
        "",
        "+b>a +a>b +b>c +c>d",
    );
    assert_reads(
        "%%MatrixMarket matrix coordinate real symmetric\n% note\n3 3 1\n2 1 0.5\n",
        "",
        "+1>2 +2>1",
    );
    assert_reads(
        "%%MatrixMarket matrix coordinate pattern general\n3 3 2\n2 1\n1 3\n",
        "",
        "+2>1 +1>3",
    );
    assert_reads("% sym unweighted\n% 1 2 2\n1 2\n", "", "+2>1 +1>2");
    assert_reads("% asym positive\n1 2 1 5\n", "--time-column 4", "+1>2@5");
    assert_reads("a b c\nd\nb: a\n", "--adjacency-list", "+a>b +a>c +d +b>a");
}

#[test]
fn event_files() {
    for file in [
        "Time,Action,Follower,Followee\n10,follow,a,b\n1970-01-01T00:00:20.5Z,UNFOLLOW,a,b\n,add_user,c,\n,remove-user,d\n",
        r#"{"action": "follow", "from": "a", "to": "b", "time": 10, "app": {"v": 1}}
           {"target": "b", "source": "a", "type": "unfollow", "timestamp": "1970-01-01 01:00:20.5+01:00"}
           {"op": "add_user", "user": "c"}
           {"action": "remove_user", "follower": "d", "followee": null}"#,
        r#"{"follow": {"follower": "a", "followee": "b"}, "time": "1970-01-01T00:00:10Z"}
           {"unfollow": {"follower": "a", "followee": "b"}, "time": 20.5}
           {"addUser": "c"}
           {"remove_user": "d"}"#,
    ] {
        assert_reads(file, "", "+a>b@10 -a>b@20.5 +c -d");
    }
    assert_reads("a,b,follow\na,b,unfollow\n", "", "+a>b -a>b");
    assert_reads("1970-01-02,follow,a,b\n", "", "+a>b@86400");
    assert_reads("1700000000 unfollow 1 2\n", "", "-1>2@1700000000");
    assert_reads("from,to,op,followed_at\na,b,removed,5\n", "", "-a>b@5");
    assert_reads("from,to,action\na,b,like\n", "--action-column none", "+a>b");
    assert_reads("// events\n{\"from\": 1, \"to\": \"unfollow\", \"w\": 1}", "", "+1>unfollow");
    assert_reads(
        "{\"from\": 1, \"to\": 2}\n{\"from\": 1, \"to\": 3, \"t\": 4}",
        "--time-column t",
        "+1>2 +1>3@4",
    );
    assert_reads("+ a b\n- a b\n", "", "+a>b -a>b");
    assert_reads(
        r#"{"fan": 18446744073709551615, "idol": 2}"#,
        "--from-column fan --to-column idol",
        "+18446744073709551615>2",
    );
    for time in [
        "1700000000",
        "1700000000000",
        "1700000000000000",
        "1700000000000000000",
        "2023-11-14 22:13:20 UTC",
    ] {
        assert_reads(format!("a,b,{time}\n"), "--time-column 3", "+a>b@1700000000");
    }
}

#[test]
fn a_bad_or_ambiguous_file_gives_its_line_and_the_cause() {
    let cases: [(&[u8], &str, &str); 24] = [
        (b"source,target\na,b\ntarget,source\n", "", "line 3: the header comes again, in another order"),
        (b"target,weight\na,1\n", "", "pass --from-column"),
        (b"from,to,time\na,b,1\na,c,2\na,d,soon\n", "", "line 4: the time"),
        (b"{\"from\":1,\"to\":2,\"event\":\"ask\"}\n{\"from\":1,\"to\":2,\"event\":\"unfollow\"}", "", "line 2: \"unfollow\" stands in a column"),
        (b"a,b\nc,d\ne\n", "", "line 3: an edge needs 2 columns"),
        (b"a,b\n\n,d\n", "", "line 3: the follower: the id is empty"),
        (b"a,b\nc,d\x07\n", "", "line 2: the followee: the id holds the control character"),
        (b"1 2 3\n2 3\n", "", "line 2: the file is ambiguous"),
        (b"source,target\nKing, A,b\n", "", "line 2: it has 3 columns"),
        (b"x,y,z\na,b,\"5 inch\nc,d,x\ne,f,\"y\"\n", "", "line 2: text follows a closing quote"),
        (b"a,b\nc,\"d\ne,f\n", "", "line 2: a quote is not closed"),
        (b"King, A;Hopper, G\n", "", "pass --delimiter"),
        (b"a b\n1 2\n", "", "may be a header or an edge"),
        (b"1,2\nsource,target\n3,4\n", "", "line 2: the file is ambiguous"),
        (b"n,x,y\n1,2,3\n2,3,4\n3,4,5\n", "", "pass --from-column and --to-column"),
        (b"a,b\n", "--time-column 3", "--time-column: there is no column \"3\""),
        (b"action,from,to\nlike,a,b\n", "", "line 2: the action \"like\""),
        (b"action,from,to,time\nfollow,a,b,01/02/2024\n", "", "line 2: the time \"01/02/2024\""),
        (
            b"action,from,to\nremove_user,a,b\n",
            "",
            "line 2: it adds or removes a user, but names two",
        ),
        (
            b"Jos\xc3\xa9,b\nZo\xeb,b\n",
            "",
            "line 2: it looks like windows-1252, and line 1 like UTF-8",
        ),
        (
            b"%%MatrixMarket matrix coordinate pattern general\n3 3 2\n2 1\n",
            "",
            "promises 2 entries, and the file has 1",
        ),
        (b"{\"from\": 1, \"to\": 2}\n{\"from\": 1.5, \"to\": 2}\n", "", "line 2: the follower: 1.5 is no id"),
        (b"{\"from\": 1, \"to\": 2}\n{\"from\": 1,\n", "", "line 2: it is no JSON object"),
        (b"PK\x03\x04", "", "zip archive"),
    ];
    for (file, flags, cause) in cases {
        let error = format!("{:#}", read(file, flags).map(|read| read.0).expect_err(cause));
        assert!(error.contains(cause), "{cause:?} is not in {error:?}");
    }
}
