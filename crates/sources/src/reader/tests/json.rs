//! JSON documents, and nested keys.

use super::{assert_reads, assert_refuses, read};

#[test]
fn an_array_of_edges_is_found_in_any_layout() {
    for file in [
        r#"[{"from": "a", "to": "b"}, {"to": "c", "from": "b"}]"#,
        "[\n  {\n    \"from\": \"a\",\n    \"to\": \"b\"\n  },\n  {\"from\": \"b\", \"to\": \"c\"}\n]\n",
        "{\n  \"from\": \"a\",\n  \"to\": \"b\"\n}\n{\n  \"from\": \"b\",\n  \"to\": \"c\"\n}\n",
        r#"[["a", "b"], ["b", "c"]]"#,
        "[\"to\", \"from\"]\n[\"b\", \"a\"]\n[\"c\", \"b\"]\n",
        r#"{"meta": {"tags": [1]}, "data": {"follows": [{"from": "a", "to": "b"}, {"from": "b", "to": "c"}]}}"#,
        r#"{"columns": ["to", "from"], "index": [0, 1], "data": [["b", "a"], ["c", "b"]]}"#,
        "{\"follower\": {\"id\": \"a\", \"name\": \"A\"}, \"followee\": {\"id\": \"b\", \"name\": \"B\"}}\n\
         {\"follower\": {\"id\": \"b\", \"name\": \"B\"}, \"followee\": {\"id\": \"c\", \"name\": \"C\"}}",
        "{\"user\": \"a\", \"follows\": [\"b\"]}\n{\"user\": \"b\", \"follows\": [\"c\"]}",
    ] {
        assert_reads(file, "", "+a>b +b>c");
    }
    assert_reads("[]", "", "");
}

#[test]
fn node_link_json_has_a_direction_weights_and_lone_users() {
    let rest = r#""nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}], "links": [{"source": "a", "target": "b", "weight": 2}]"#;
    assert_reads(format!("{{\"directed\": true, {rest}}}"), "", "+a>b*2 +c");
    assert_reads(format!("{{{rest}, \"directed\": false}}"), "", "+b>a*2 +a>b*2 +c");
    assert_reads(format!("{{{rest}}}"), "--weight-column none", "+a>b +c");
    assert_reads(
        r#"{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}"#,
        "",
        "+b>a",
    );
    let cytoscape = r#"{"elements": {"nodes": [{"data": {"id": "a"}}, {"data": {"id": "c"}}], "edges": [{"data": {"source": "a", "target": "b"}}]}}"#;
    assert_reads(cytoscape, "", "+a>b +c");
}

#[test]
fn an_object_of_lists_needs_its_flag() {
    let file = r#"{"a": ["b", "c"], "b": []}"#;
    assert_refuses(file, "", "--adjacency-list");
    assert_reads(file, "--adjacency-list", "+a>b +a>c +b");
    assert_reads(r#"["b", "c"]"#, "--from a", "+a>b +a>c");
}

#[test]
fn bad_json_is_refused_within_the_limits() {
    assert_refuses(r#"[{"from": 1, "to": 2}, {"from": 2"#, "", "no valid JSON");
    assert_refuses(
        r#"[{"from": 1, "to": 2}, {"from": 1e30, "to": 2}]"#,
        "",
        "record 2: the follower",
    );
    assert_refuses(r#"{"from": {"0": "a", "1": "b"}, "to": {"0": "b", "1": "c"}}"#, "", "orient");
    assert_refuses("{\n\"a\":".repeat(100_000), "", "recursion limit");
    assert_refuses("[".repeat(100_000), "", "no valid JSON");
    assert_refuses(format!("[[1, \"{}\"]]", "x".repeat(2 << 20)), "", "longer than 1048576 bytes");
}

#[test]
fn the_order_of_keys_and_the_arrays_beside_the_edges_change_nothing() {
    assert_reads(
        "{\"user_a\": 1, \"user_b\": 2}\n{\"user_b\": 4, \"x\": 0, \"user_a\": 3}",
        "",
        "+1>2 +3>4",
    );
    let page = r#"{"links": [{"rel": "next", "href": "/2"}], "items": [{"from": "a", "to": "b"}]}"#;
    assert_reads(page, "", "+a>b");
    let both = r#"{"follows": [["a", "b"]], "unfollows": [["a", "b"]]}"#;
    assert!(read(both, "").unwrap().1.to_string().contains("Ignored the array \"unfollows\""));
}
