//! Writes text that may come from users, escaped so that it cannot control a terminal.

use std::{
    borrow::Cow,
    io::{self, BufWriter, IsTerminal, Write},
};

/// Escapes control characters, line separators and bidirectional marks, which could move the cursor
/// or reorder the line.
pub(crate) fn escape_for_terminal(text: &str) -> Cow<'_, str> {
    let is_unsafe = |c: char| {
        c.is_control()
            || matches!(c, '\u{61C}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut safe = String::new();
    for c in text.chars() {
        if is_unsafe(c) {
            safe.extend(c.escape_unicode());
        } else {
            safe.push(c);
        }
    }
    safe.into()
}

/// Standard output, buffered. On a terminal, each line goes through [`escape_for_terminal`].
pub(crate) fn standard_output() -> Box<dyn Write> {
    let output = BufWriter::new(io::stdout().lock());
    if io::stdout().is_terminal() { Box::new(EscapingWriter(output)) } else { Box::new(output) }
}

/// Escapes what is written to it. A write must not end in the middle of a character.
struct EscapingWriter<W>(W);

impl<W: Write> Write for EscapingWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(bytes);
        let lines: Vec<_> = text.split('\n').map(escape_for_terminal).collect();
        self.0.write_all(lines.join("\n").as_bytes()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub(crate) fn note(message: impl std::fmt::Display) {
    _ = writeln!(io::stderr(), "{message}");
}
