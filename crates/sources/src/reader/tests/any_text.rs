//! What holds for any bytes at all.

use proptest::{prelude::*, test_runner::RngSeed};

use super::read;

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
        let header = u64::from(report.layout.ends_with("header"));
        let skipped = &report.skipped;
        let counted = report.rows + skipped.comments + skipped.title_lines + header + skipped.repeated_headers + skipped.missing_ids;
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
