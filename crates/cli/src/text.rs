//! Users' text, written so that it stays text: in CSV, and on a terminal.

use std::{borrow::Cow, fmt::Write as _, io::Write};

/// The header of exported edges. By it, import knows to take the guards off again.
pub(crate) const EXPORT_HEADER: [&str; 2] = ["follower", "followee"];

/// Whether a spreadsheet would run this as a formula, once its leading apostrophes are gone.
fn needs_guard(text: &str) -> bool {
    text.trim_start_matches(|c: char| c == '\'' || c.is_whitespace())
        .starts_with(['=', '+', '-', '@'])
}

/// The inverse of the guard that [`CsvWriter::text`] adds.
pub(crate) fn unguard(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| needs_guard(rest)).unwrap_or(text)
}

/// Writes CSV in which no cell is a formula, and no id can be taken for a comment or for padding.
pub(crate) struct CsvWriter<W> {
    output: W,
    row: Vec<u8>,
}

impl<W: Write> CsvWriter<W> {
    pub(crate) fn new(output: W) -> Self {
        Self { output, row: Vec::new() }
    }

    /// A cell of our own, such as a heading or a number.
    pub(crate) fn plain(&mut self, text: &str) -> &mut Self {
        self.row.extend(text.bytes().chain([b',']));
        self
    }

    /// A cell that a user wrote.
    pub(crate) fn text(&mut self, text: &str) -> &mut Self {
        let is_plain = |c: char| c.is_alphanumeric() || matches!(c, '_' | '.' | '-' | '@');
        if text.starts_with(char::is_alphanumeric)
            && text.chars().all(is_plain)
            && !EXPORT_HEADER.iter().any(|name| name.eq_ignore_ascii_case(text))
        {
            return self.plain(text);
        }
        self.row.extend(if needs_guard(text) { &b"\"'"[..] } else { b"\"" });
        let start = self.row.len();
        self.row.resize(start + 2 * text.len(), 0);
        let (_, _, written) =
            csv_core::quote(text.as_bytes(), &mut self.row[start..], b'"', b'\\', true);
        self.row.truncate(start + written);
        self.plain("\"")
    }

    pub(crate) fn end_row(&mut self) -> std::io::Result<()> {
        self.row.pop();
        self.row.push(b'\n');
        let written = self.output.write_all(&self.row);
        self.row.clear();
        written
    }
}

/// Escapes what would move the cursor or reorder the line around it.
pub(crate) fn for_terminal(text: &str) -> Cow<'_, str> {
    let is_unsafe = |c: char| {
        c.is_control()
            || matches!(c, '\u{61C}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut safe = String::new();
    for c in text.chars() {
        _ = if is_unsafe(c) { write!(safe, "{}", c.escape_unicode()) } else { safe.write_char(c) };
    }
    safe.into()
}

/// 1,234,567.
pub(crate) fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// "1 row", or "2 rows".
pub(crate) fn plural(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// Writes a line to standard error, which may be closed.
pub(crate) fn note(message: impl std::fmt::Display) {
    _ = writeln!(std::io::stderr(), "{message}");
}
