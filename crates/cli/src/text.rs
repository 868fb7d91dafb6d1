//! Users' text, written so that it stays text: in CSV, and on a terminal.

use std::{
    borrow::Cow,
    fmt::Write as _,
    io::{self, BufWriter, IsTerminal, Write},
};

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

    pub(crate) fn end_row(&mut self) -> io::Result<()> {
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

/// Standard output, buffered. On a terminal, each line goes through [`for_terminal`].
pub(crate) fn standard_output() -> Box<dyn Write> {
    let output = BufWriter::new(io::stdout().lock());
    if io::stdout().is_terminal() { Box::new(Escaping(output)) } else { Box::new(output) }
}

/// Each write must be whole characters.
struct Escaping<W>(W);

impl<W: Write> Write for Escaping<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(bytes);
        let lines: Vec<_> = text.split('\n').map(for_terminal).collect();
        self.0.write_all(lines.join("\n").as_bytes()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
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
    _ = writeln!(io::stderr(), "{message}");
}
