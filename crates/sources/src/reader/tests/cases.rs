//! The files of `tests/fixtures/files`. Its `expected.tsv` gives the edges of each, and where a refusal
//! is right too, the words of which the refusal needs one.

use std::{collections::BTreeMap, fs, path::Path};

use super::read;

/// The edges that are left after `events`. The latest event of an edge wins, and an unfollow wins a tie.
fn edges_after(events: &[String]) -> Vec<&str> {
    let mut latest = BTreeMap::new();
    for (event, row) in events.iter().zip(0_u32..).filter(|(event, _)| event.contains('>')) {
        let (edge, time) = event[1..].split_once('@').unwrap_or((&event[1..], ""));
        let rank = (time.parse().unwrap_or(f64::from(row)), event.starts_with('-'));
        let best = latest.entry(edge).or_insert(rank);
        if rank > *best {
            *best = rank;
        }
    }
    latest.into_iter().filter(|(_, (_, is_unfollow))| !is_unfollow).map(|(edge, _)| edge).collect()
}

#[test]
fn each_file_is_read_rightly_or_refused_with_its_cause() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures/files");
    let cases = fs::read_to_string(folder.join("expected.tsv")).unwrap();
    assert_eq!(cases.lines().count(), fs::read_dir(&folder).unwrap().count());
    let mut failures = Vec::new();
    for case in cases.lines().skip(1) {
        let [name, edges, refusals] = case.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{case}")
        };
        let mut expected: Vec<_> = edges.split_whitespace().collect();
        expected.sort_unstable();
        let names_the_cause =
            |error: &str| refusals.split_terminator('|').any(|word| error.contains(word));
        match read(fs::read(folder.join(name)).unwrap(), "") {
            Ok((events, _)) if !expected.is_empty() && edges_after(&events) == expected => {}
            Err(error) if names_the_cause(&format!("{error:#}")) => {}
            Ok((events, _)) => failures.push(format!("{name}: {events:?}")),
            Err(error) => failures.push(format!("{name}: {error:#}")),
        }
    }
    assert!(failures.is_empty(), "{failures:#?}");
}
