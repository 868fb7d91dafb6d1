//! The CSV that liverank writes. It is safe to open in a spreadsheet, and import reads it back
//! unchanged. Text that looks like a formula is escaped with a leading apostrophe.

use std::io::{self, Write};

use crate::reader::values::id::may_be_misread;

/// The header of exported edges: the first two names, or more if the graph needs them. Under such a
/// header, import removes the escapes again.
pub(crate) const EXPORT_HEADER: [&str; 4] = ["follower", "followee", "weight", "followed_at"];

/// Whether a spreadsheet would run this as a formula, once its leading apostrophes are gone.
fn looks_like_formula(text: &str) -> bool {
    text.trim_start_matches(|c: char| c == '\'' || c.is_whitespace())
        .starts_with(['=', '+', '-', '@'])
}

/// Whether the text has nothing that means something in CSV.
pub(crate) fn is_plain(text: &str) -> bool {
    text.starts_with(char::is_alphanumeric)
        && text.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '.' | '-' | '@'))
}

/// Removes the apostrophe that [`CsvWriter::text`] puts before a formula.
pub(crate) fn unescape_formula(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| looks_like_formula(rest)).unwrap_or(text)
}

/// Writes CSV in which no cell is a formula, and no id can be taken for a comment, for padding, for
/// a missing value or for another number.
pub struct CsvWriter<W> {
    output: W,
    row: Vec<u8>,
}

impl<W: Write> CsvWriter<W> {
    /// A writer to `output`.
    pub fn new(output: W) -> Self {
        Self { output, row: Vec::new() }
    }

    /// Adds a cell that needs no quoting, such as a heading or a number.
    pub fn plain(&mut self, text: &str) -> &mut Self {
        self.row.extend(text.bytes().chain([b',']));
        self
    }

    /// Adds a cell of untrusted text, quoted and escaped where needed.
    pub fn text(&mut self, text: &str) -> &mut Self {
        if is_plain(text)
            && !may_be_misread(text)
            && !EXPORT_HEADER[..2].iter().any(|name| name.eq_ignore_ascii_case(text))
        {
            return self.plain(text);
        }
        self.row.extend(if looks_like_formula(text) { &b"\"'"[..] } else { b"\"" });
        let start = self.row.len();
        self.row.resize(start + 2 * text.len(), 0);
        let (_, _, written) =
            csv_core::quote(text.as_bytes(), &mut self.row[start..], b'"', b'\\', true);
        self.row.truncate(start + written);
        self.plain("\"")
    }

    /// Writes the row.
    pub fn end_row(&mut self) -> io::Result<()> {
        self.row.pop();
        self.row.push(b'\n');
        let written = self.output.write_all(&self.row);
        self.row.clear();
        written
    }
}
