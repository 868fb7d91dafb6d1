//! GraphML, GEXF, GML and Pajek.

use super::{assert_reads, assert_refuses, assert_warns};

fn graphml(keys: &str, graph: &str) -> String {
    format!(
        "<?xml version=\"1.0\"?>\n<graphml>{keys}\n<graph edgedefault=\"directed\">\n{graph}</graph></graphml>"
    )
}

#[test]
fn graphml_has_directions_weights_and_lone_users() {
    let key = r#"<key id="w" for="edge" attr.name="weight"><default>3</default></key>"#;
    let graph = r#"<edge source="a&amp;" target="b"><data key="w">0.5</data></edge>
        <edge source="b" target="c" directed="false"/><node id="d"/><node id="b"/>"#;
    assert_reads(graphml(key, graph), "", "+a&>b*0.5 +c>b*3 +b>c*3 +d");
    assert_reads(graphml(key, graph), "--weight-column none", "+a&>b +c>b +b>c +d");
    assert_refuses(graphml(key, graph), "--weight-column size", "no edge has the attribute");
    assert_refuses(graphml(key, graph), "--from-column source", "leave out the flags");
}

#[test]
fn labels_are_the_users_where_the_ids_only_count() {
    let key = r#"<key id="v" for="node" attr.name="name"/>"#;
    let graph = |first: &str, second: &str| {
        let nodes = format!(
            r#"<node id="{first}"><data key="v">ada</data></node><node id="{second}"><data key="v">bo</data></node>"#
        );
        graphml(key, &format!(r#"{nodes}<edge source="{first}" target="{second}"/>"#))
    };
    assert_reads(graph("n0", "n1"), "", "+ada>bo");
    assert_reads(graph("n0", "n1"), "--node-name id", "+n0>n1");
    assert_reads(graph("71", "95"), "", "+71>95");
    assert_reads(graph("71", "95"), "--node-name name", "+ada>bo");
    assert_reads(graph("n0", "n1").replace(">bo<", ">ada<"), "", "+n0>n1");
}

#[test]
fn gexf_and_gml_are_undirected_unless_they_say_otherwise() {
    let gexf = |graph: &str| {
        format!(
            r#"<gexf><graph {graph}><nodes><node id="0" label="a"/><node id="1" label="b"/><node id="2" label="c"/></nodes>
            <edges><edge source="0" target="1" weight="2"/></edges></graph></gexf>"#
        )
    };
    assert_reads(gexf(""), "", "+b>a*2 +a>b*2 +c");
    assert_reads(gexf("defaultedgetype=\"directed\""), "", "+a>b*2 +c");
    assert_warns(&gexf("mode=\"dynamic\""), "", "dynamic");
    let gml = |direction| {
        format!(
            "Creator \"x\"\ngraph\n[ node [ id 5 label \"Zo&#235;\" graphics [ id 9 ] ] node [ id 7 label \"b\" ]\n\
             node [ id 8 label \"c\" ] edge [ source 5 target 7 value 2 ] {direction} ]"
        )
    };
    assert_reads(gml(""), "", "+b>Zoë*2 +Zoë>b*2 +c");
    assert_reads(gml("directed 1"), "", "+Zoë>b*2 +c");
}

#[test]
fn pajek_has_arcs_edges_lists_and_matrices() {
    let file = |rest| format!("*Vertices 3\n1 \"a b\" 0.1 0.2\n2 c\n{rest}");
    assert_reads(file("*Arcs\n1 2 2.5\n"), "", "+a b>c*2.5 +3");
    assert_reads(file("*Arcs\n*Edges\n2 3 1 c Blue\n"), "", "+3>c +c>3 +a b");
    assert_reads(file("*Arcslist\n1 2 3\n"), "", "+a b>c +a b>3");
    assert_reads(file("*Matrix\n0 1 0\n0 0 4\n0 0 0\n"), "", "+a b>c +c>3*4");
    assert_refuses(file("*Arcs\n1 4\n"), "", "line 5: the edge names the node \"4\"");
}

#[test]
fn nothing_is_expanded_or_fetched_and_nesting_is_limited() {
    for entity in ["SYSTEM \"file:///etc/hostname\"", "\"many\""] {
        let doctype = format!("<!DOCTYPE graphml [<!ENTITY e {entity}>]>");
        for node in ["<node id=\"&e;\"/>", "<node id=\"a\"><data key=\"label\">&e;</data></node>"] {
            assert_refuses(
                format!("{doctype}<graphml><graph>{node}</graph></graphml>"),
                "",
                "entity",
            );
        }
    }
    assert_refuses(graphml("", &"<a>".repeat(100)), "", "nested more than 64 deep");
    assert_refuses("graph [ ".repeat(100), "", "nested more than 64 deep");
    assert_refuses(
        graphml("", &format!("<node id=\"{}\"/>", "x".repeat(2 << 20))),
        "",
        "longer than",
    );
    assert_refuses("<graphml><graph><edge source=\"a\" target=\"b\"/>", "", "the file ends");
    assert_refuses("graph [ edge [ source 1 target 2 ]", "", "the file ends");
    assert_refuses("<?xml version=\"1.0\"?><rss/>", "", "<rss>");
}
