//! Finds the encoding that a file or a flag declares, and transcodes it to UTF-8. Where nothing
//! declares one, [`super::lines`] tells UTF-8 from Windows-1252 as it goes.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{Result, anyhow};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// The longest line, and the longest row that spans lines.
pub(crate) const MAX_LINE_BYTES: usize = 1 << 20;
/// The format is told from this many lines, not counting blank ones.
const HEAD_LINES: usize = 50;

pub(crate) struct Text<'a> {
    /// UTF-8 if the encoding is declared, and otherwise the bytes of the file.
    pub(crate) bytes: Box<dyn BufRead + 'a>,
    pub(crate) declared: Option<&'static Encoding>,
    /// The first lines of `bytes`. The last may be cut short.
    pub(crate) head: String,
}

impl<'a> Text<'a> {
    /// `flag` is the value of `--encoding`. `is_enough` says whether fewer lines settle the format.
    pub(crate) fn open(
        input: Box<dyn Read + 'a>,
        flag: Option<&str>,
        is_enough: &dyn Fn(&[u8]) -> bool,
    ) -> Result<Self> {
        let (head, mut bytes) = peek_lines(input, &|_| true);
        let by_label = |label: &str| {
            Encoding::for_label(label.as_bytes())
                .ok_or_else(|| anyhow!("--encoding: {label:?} is unknown"))
        };
        let from_flag = flag.map(by_label).transpose()?;
        let from_bom = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
        let declared = from_bom.or(from_flag).or(guess_utf_16(&head)).or(declared_by_xml(&head));
        if from_bom == Some(UTF_8) {
            bytes.consume("\u{FEFF}".len());
        }
        let (head, bytes) = match declared.filter(|&encoding| encoding != UTF_8) {
            Some(_) => peek_lines(
                Box::new(DecodeReaderBytesBuilder::new().encoding(declared).build(bytes)),
                is_enough,
            ),
            None => peek_lines(Box::new(bytes), is_enough),
        };
        Ok(Self { bytes, declared, head: String::from_utf8_lossy(&head).into_owned() })
    }
}

/// Returns the first lines, and a reader that still starts with them. That reader also
/// reports an error met on the way, after the bytes before it.
fn peek_lines<'a>(
    input: Box<dyn Read + 'a>,
    is_enough: &dyn Fn(&[u8]) -> bool,
) -> (Vec<u8>, Box<dyn BufRead + 'a>) {
    let mut input = BufReader::with_capacity(1 << 16, input);
    let (mut head, mut lines, mut failure) = (Vec::new(), 0, None);
    while lines < HEAD_LINES && head.len() <= MAX_LINE_BYTES {
        match input.by_ref().take(1 << 16).read_until(b'\n', &mut head) {
            Ok(0) => break,
            Ok(_) if head.ends_with(b"\n") && is_enough(&head) => break,
            Ok(length) => lines += usize::from(length > 2 && head.ends_with(b"\n")),
            Err(error) => {
                failure = Some(error);
                break;
            }
        }
    }
    let rest = BufReader::with_capacity(1, FailOnce(failure)).chain(input);
    (head.clone(), Box::new(Cursor::new(head).chain(rest)))
}

/// An empty reader that first fails with its error, if it has one.
struct FailOnce(Option<io::Error>);

impl Read for FailOnce {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.take().map_or(Ok(0), Err)
    }
}

/// Recognizes UTF-16 without a byte-order mark, if it starts with two ASCII characters.
fn guess_utf_16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// The encoding in `<?xml version="1.0" encoding="…"?>`. A declaration that reads as ASCII is not
/// in UTF-16, whatever it says.
fn declared_by_xml(start: &[u8]) -> Option<&'static Encoding> {
    let declaration = start.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let (_, value) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let label = value.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).map(Encoding::output_encoding)
}
