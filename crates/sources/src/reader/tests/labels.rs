//! Labels, hides and blocks.

use super::{assert_reads, read};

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
