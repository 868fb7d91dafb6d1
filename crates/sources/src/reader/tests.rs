//! Tests each file format and each error, and that no row is dropped without a report.

use std::io::{Cursor, Write};

use clap::Parser;
use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    options: ReadOptions,
    #[arg(long)]
    labels: bool,
    #[command(flatten)]
    columns: LabelColumns,
}

/// The events as `+a>b*weight@time~followed_at`, and the report.
fn read(file: impl AsRef<[u8]>, flags: &str) -> Result<(Vec<String>, Report)> {
    let flags = Flags::parse_from(["import"].into_iter().chain(flags.split_whitespace()));
    let options =
        ReadOptions { label_table: flags.labels.then_some(flags.columns), ..flags.options };
    let mut reader = Reader::open(Cursor::new(file.as_ref().to_vec()), &options)?;
    let text = |event: Event| {
        let time = event
            .time
            .map(|time| format!("@{}", time.seconds as f64 + f64::from(time.nanos) / 1e9));
        let action = match event.kind.unwrap() {
            Kind::Follow(edge) => format!("+{}>{}", edge.follower, edge.followee),
            Kind::Unfollow(edge) => format!("-{}>{}", edge.follower, edge.followee),
            Kind::AddUser(user) => format!("+{user}"),
            Kind::RemoveUser(user) => format!("-{user}"),
            Kind::SetLabels(set) => format!("{}={}", set.user, set.labels.join("+")),
            Kind::Hide(edge) => format!("hide({},{})", edge.follower, edge.followee),
            Kind::Unhide(edge) => format!("unhide({},{})", edge.follower, edge.followee),
            Kind::Block(edge) => format!("block({},{})", edge.follower, edge.followee),
            Kind::Unblock(edge) => format!("unblock({},{})", edge.follower, edge.followee),
        };
        let weight = event.weight.map(|weight| format!("*{weight}"));
        let followed_at = event.followed_at.map(|time| format!("~{}", time.seconds));
        action + &[weight, time, followed_at].map(Option::unwrap_or_default).concat()
    };
    let events = reader.by_ref().map(|event| event.map(text)).collect::<Result<_>>()?;
    Ok((events, reader.into_report()))
}

#[track_caller]
fn assert_reads(file: impl AsRef<[u8]>, flags: &str, expected: &str) {
    let shown = String::from_utf8_lossy(file.as_ref()).into_owned();
    let events =
        read(file, flags).map(|read| read.0.join(" ")).map_err(|error| format!("{error:#}"));
    assert_eq!(events.as_deref(), Ok(expected), "{shown:?}");
}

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
    let gzip = |bytes: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
    };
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
    let cases: [(&[u8], &str, &str); 25] = [
        (b"source,target\na,b\ntarget,source\n", "", "line 3: the header comes again, in another order"),
        (b"target,weight\na,1\n", "", "pass --from-column"),
        (b"from,to,time\na,b,1\na,c,2\na,d,soon\n", "", "line 4: the time"),
        (b"{\"from\":1,\"to\":2,\"event\":\"ask\"}\n{\"from\":1,\"to\":2,\"event\":\"unfollow\"}", "", "line 1: the action"),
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
        (b"{\"from\": 1, \"to\": 2}\n{\"from\": 1.5, \"to\": 2}\n", "", "line 2: \"from\" is 1.5"),
        (b"{\"from\": 1, \"to\": 2}\n{\"from\": 1,\n", "", "line 2: it is no JSON object"),
        (b"[{\"from\": 1, \"to\": 2}]", "", "JSON Lines need an object on each line"),
        (b"PK\x03\x04", "", "zip archive"),
    ];
    for (file, flags, cause) in cases {
        let error = format!("{:#}", read(file, flags).map(|read| read.0).expect_err(cause));
        assert!(error.contains(cause), "{cause:?} is not in {error:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 3000, ..Default::default() })]

    #[test]
    fn any_bytes_are_read_or_refused(bytes in prop::collection::vec(any::<u8>(), 0..60)) {
        if let Ok((events, report)) = read(&bytes, "") {
            prop_assert!(events.len() as u64 >= report.rows);
        }
    }

    /// Every line that holds something is a row, or is counted in the report.
    #[test]
    fn no_line_is_lost_in_silence(
        file in "(a|b|1|2|é|source|target|follow|[ ,,;|\t\"#%{\u{a0}]|\n|\n|\r){0,30}",
        flags in prop::sample::select(vec!["", "--adjacency-list", "--from-column 2 --to-column 1"]),
    ) {
        let Ok((_, report)) = read(&file, flags) else { return Ok(()) };
        let lines = file.split(['\n', '\r']).filter(|line| line.contains(char::is_alphanumeric)).count() as u64;
        let header = u64::from(report.format.ends_with("header"));
        let counted = report.rows + report.comments + report.title_rows as u64 + header + report.repeated_headers;
        prop_assert!(counted >= lines || report.warnings().count() > 0, "{report:?}");
    }

    #[test]
    fn quoted_ids_of_any_text_are_read_exactly(
        edges in prop::collection::vec(("[ -~é]{1,6}", "[ -~é]{1,6}"), 1..10),
        delimiter in "[ ,;|\t]",
        end in "\n|\r\n|\r",
    ) {
        let quote = |id: &str| format!("\"{}\"", id.replace('"', "\"\""));
        let rows: String = edges.iter().map(|(a, b)| format!("{}{delimiter}{}{end}", quote(b), quote(a))).collect();
        let expected: Vec<_> = edges.iter().map(|(a, b)| format!("+{a}>{b}")).collect();
        prop_assert_eq!(read(format!("to{delimiter}from{end}{rows}"), "").unwrap().0, expected);
    }
}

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

#[test]
fn hides_blocks_and_labels_are_read_as_events() {
    assert_reads(
        "action,from,to\nhide,a,b\nUnblock,b,c\nfollow,a,c\n",
        "--undirected",
        "hide(a,b) unblock(b,c) +c>a +a>c",
    );
    assert_reads("from,to,type\na,b,block\n", "", "block(a,b)");
    assert_reads("{\"from\":1,\"to\":2,\"event\":\"hide\"}", "", "hide(1,2)");
    let events = r#"{"block":{"follower":"a","followee":"b"}}
        {"setLabels":{"user":"a","labels":["x","y"]},"time":5}
        {"setLabels":{"user":"b"}}"#;
    assert_reads(events, "", "block(a,b) a=x+y@5 b=");
}

#[test]
fn the_cells_of_a_table_of_users_become_labels() {
    let table = "Name;user_id;lang;home town\nAda, A.;7;fi;\nBo;8;;Oulu\nAda, A.;7;sv;\n";
    assert_reads(
        table,
        "--labels --label-columns lang,4",
        "7=lang:fi 8=home town:Oulu 7=lang:fi+lang:sv",
    );
    assert_reads("who kind\nada person\n", "--labels --user-column who", "ada=kind:person");
    assert_reads(",id,plan\n0,ada,free\n1,bo,\n", "--labels", "ada=plan:free bo=");
    let many: String = (0..65).map(|tag| format!("a,{tag}\n")).collect();
    let names: String = (0..=1 << 16).map(|user| format!("{user},name {user}\n")).collect();
    for (file, cause) in [
        (format!("id,name\n{names}"), "column \"name\" brings the table above 65536"),
        ("ada,person\nbo,place\n".into(), "--user-column"),
        ("id,user_id,lang\n1,2,fi\n".into(), "--user-column"),
        (
            format!("id,bio\na,{}\n", "x".repeat(61)),
            "line 2: column \"bio\", which --label-columns can leave out",
        ),
        ("id,lang\na,fi,sv\n".into(), "line 2: it has 3 columns"),
        ("id,lang\n,fi\n".into(), "line 2: the user: the id is empty"),
        (format!("id,tag\n{many}"), "line 66: the user has 65 labels"),
    ] {
        let error = format!("{:#}", read(&file, "--labels").unwrap_err());
        assert!(error.contains(cause), "{file:?}: {error}");
    }
}
