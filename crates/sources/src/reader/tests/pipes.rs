//! What a pipe that stays open needs: no waiting for later lines, and Debezium's envelope.

use std::{
    cell::Cell,
    io::{self, Read},
};

use indicatif::ProgressBar;

use super::{assert_reads, assert_refuses, options};
use crate::Input;

/// The end of a pipe, where a reader would wait. It notes the events that have come out by then.
struct Pause<'a> {
    events: &'a Cell<usize>,
    at_first_pause: &'a Cell<Option<usize>>,
}

impl Read for Pause<'_> {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.at_first_pause.update(|earlier| earlier.or(Some(self.events.get())));
        Ok(0)
    }
}

#[test]
fn the_first_row_is_handed_on_before_more_is_asked_for() {
    let fixed = "--delimiter , --from-column 1 --to-column 2 --header no";
    for (text, flags) in [
        (r#"{"from":1,"to":2}"#, ""),
        ("\u{FEFF}# a comment\n{\"follow\": {\"follower\": \"a\", \"followee\": \"b\"}}", ""),
        ("[1,2]", ""),
        (r#"{"op": "c", "before": null, "after": {"from": 1, "to": 2}}"#, ""),
        (
            "null\n{\"schema\": {\"fields\": []}, \"payload\": {\"op\": \"r\", \"after\": {\"from\": 1, \"to\": 2}}}",
            "",
        ),
        ("a,b", fixed),
        ("A title\nx,y\na,b", "--delimiter , --from-column y --to-column x"),
    ] {
        let (events, at_first_pause, text) = (Cell::new(0), Cell::new(None), format!("{text}\n"));
        let pipe =
            text.as_bytes().chain(Pause { events: &events, at_first_pause: &at_first_pause });
        let on_row = &mut |row: &mut Vec<_>| {
            events.update(|count| count + row.len());
            Ok(())
        };
        crate::read(Input::Stream(Box::new(pipe)), &ProgressBar::hidden(), &options(flags), on_row)
            .unwrap();
        assert_eq!(at_first_pause.get(), Some(1), "{text}");
    }
}

fn change(op: &str, before: &str, after: &str) -> String {
    let row = |cells: &str| match cells.split(' ').collect::<Vec<_>>()[..] {
        [from, to, deleted] => format!(
            r#"{{"id": 7, "account_id": {from}, "target_account_id": {to}, "created_at": 5, "deleted_at": {deleted}}}"#
        ),
        _ => "null".into(),
    };
    format!(
        r#"{{"before": {}, "after": {}, "source": {{"table": "follows"}}, "op": "{op}", "ts_ms": 9}}"#,
        row(before),
        row(after)
    ) + "\n"
}

#[test]
fn the_changes_of_debezium_are_follows_and_unfollows_in_their_order() {
    let changes = [
        change("r", "", "1 2 null"),
        change("u", "1 2 null", "1 3 null"),
        change("u", "1 3 null", "1 3 8"),
        change("u", "", "1 3 null"),
        change("d", "1 3 null", ""),
    ];
    let expected = "+1>2 -1>2 +1>3 -1>3 +1>3 -1>3";
    assert_reads(
        changes.concat() + "null\n{\"ts_ms\": 1}\n" + &change("d", "1 null null", ""),
        "",
        expected,
    );
    let wrapped = changes
        .iter()
        .map(|line| format!("{{\"schema\": {{\"fields\": []}}, \"payload\": {}}}\n", line.trim()));
    assert_reads(
        wrapped.collect::<String>() + "{\"schema\": null, \"payload\": null}",
        "",
        expected,
    );
    assert_reads(&changes[0], "--time-column created_at", "+1>2~5");
}

#[test]
fn a_change_that_names_no_edge_is_refused() {
    let after_an_insert = |line: String| change("c", "", "1 2 null") + &line;
    for before in ["", "null null null", "0 0 null"] {
        assert_refuses(
            after_an_insert(change("d", before, "")),
            "",
            "line 2: the delete does not name",
        );
    }
    assert_refuses(after_an_insert(change("t", "", "")), "", "truncated");
    assert_refuses(
        after_an_insert(change("c", "", "1 2 null").replace("follows", "blocks")),
        "",
        "one table",
    );
    assert_refuses(
        "{\"from\": 1, \"to\": 2}",
        "--time-column at",
        "none of the first records has the key",
    );
}
