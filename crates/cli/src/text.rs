//! Users' text, written so that it stays text on a terminal.

use std::{
    borrow::Cow,
    fmt::Write as _,
    io::{self, BufWriter, IsTerminal, Write},
};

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

/// Writes a line to standard error, which may be closed.
pub(crate) fn note(message: impl std::fmt::Display) {
    _ = writeln!(io::stderr(), "{message}");
}
