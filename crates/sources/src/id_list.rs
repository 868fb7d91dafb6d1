//! A list of users: one id on each line.

use std::io::{BufRead, Read};

use anyhow::{Context, Result};
use liverank_model::{MAX_ID_BYTES, check_id};

const BYTE_ORDER_MARK: char = '\u{feff}';
/// Room for a byte order mark and a line end. A longer line is refused before it is read whole.
const MAX_LINE_BYTES: u64 = MAX_ID_BYTES as u64 + 6;

/// The ids, in order. Each line is taken as it stands, and empty lines are skipped.
pub fn read_ids(mut input: impl BufRead) -> Result<Vec<String>> {
    let mut ids = Vec::new();
    for number in 1.. {
        let mut line = Vec::new();
        if input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)? == 0 {
            break;
        }
        let line = String::from_utf8(line).with_context(|| format!("line {number}: not UTF-8"))?;
        let id = line.trim_start_matches(BYTE_ORDER_MARK).trim_end_matches(['\r', '\n']);
        if !id.is_empty() {
            check_id(id).with_context(|| format!("line {number}"))?;
            ids.push(id.to_owned());
        }
    }
    Ok(ids)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_line_is_one_id() {
        let ids = read_ids("\u{feff}ada\r\n\nb, c\n7".as_bytes()).unwrap();
        assert_eq!(ids, ["ada", "b, c", "7"]);
    }

    #[test]
    fn a_bad_line_is_named() {
        for line in [&b"\xff"[..], &[b'x'; 100_000]] {
            let error = read_ids(&[b"ada\n", line].concat()[..]).unwrap_err();
            assert!(error.to_string().starts_with("line 2"), "{error}");
        }
    }
}
