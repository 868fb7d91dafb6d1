//! From bytes to numbered lines of text: compression, encoding and line ends.

use std::{
    collections::VecDeque,
    io::{BufRead, BufReader, Cursor, Read},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::reader::report::Report;

/// The longest line, and the longest row that spans lines.
pub(crate) const MAX_LINE_BYTES: usize = 1 << 20;
/// The size of the sample from which the format is detected. Comments and blank lines count only
/// towards `SAMPLE_BYTES`.
const SAMPLE_ROWS: usize = 200;
const SAMPLE_BYTES: usize = 2 << 20;

/// The first bytes of formats that cannot be imported, each with its error message.
const UNSUPPORTED_FORMATS: [(&[u8], &str); 7] = [
    (b"PK\x03\x04", "a zip archive or a workbook; unpack it, or save it as CSV"),
    (b"\xD0\xCF\x11\xE0", "a workbook; save it as CSV"),
    (b"\xFD7zXZ\0", "compressed with xz; pipe it through xzcat"),
    (b"BZh91AY", "compressed with bzip2; pipe it through bzcat"),
    (b"PAR1\x15", "a Parquet file; convert it to CSV"),
    (b"\xFF\xFE\0\0", "UTF-32; convert it to UTF-8"),
    (crate::backup::MAGIC, "a backup; use liverank restore"),
];

type Input = Box<dyn Read + Send>;

#[derive(Clone, Debug)]
pub(crate) struct Line {
    pub(crate) number: u64,
    pub(crate) text: String,
}

impl Line {
    pub(crate) fn is_blank(&self) -> bool {
        self.text.trim().is_empty()
    }

    pub(crate) fn is_comment(&self) -> bool {
        self.text.trim_start().starts_with(['#', '%'])
    }
}

/// What is known of the file's encoding.
#[derive(Clone, Copy)]
enum Decoding {
    /// Every line so far was ASCII. The first other line decides.
    Undecided,
    Guessed {
        encoding: &'static Encoding,
        at_line: u64,
    },
    /// By a byte-order mark or a flag. Anything but UTF-8 has been transcoded already.
    Known(&'static Encoding),
}

pub(crate) struct Lines {
    input: BufReader<Input>,
    decoding: Decoding,
    number: u64,
    after_carriage_return: bool,
    sampled: VecDeque<Result<Line>>,
}

impl Lines {
    pub(crate) fn open(input: Input, encoding: Option<&str>, report: &mut Report) -> Result<Self> {
        let (mut start, mut input) = peek(input)?;
        if start.starts_with(b"\x1F\x8B") {
            report.compression = Some("gzip");
            (start, input) = peek(Box::new(flate2::read::MultiGzDecoder::new(input)))?;
        } else if matches!(
            start[..],
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..]
        ) {
            report.compression = Some("zstd");
            (start, input) = peek(Box::new(zstd::Decoder::new(input)?))?;
        }
        if let Some((_, kind)) =
            UNSUPPORTED_FORMATS.iter().find(|(magic, _)| start.starts_with(magic))
        {
            bail!("it is {kind}");
        }
        let from_flag = encoding.map(encoding_by_label).transpose()?;
        let from_bom = Encoding::for_bom(&start).map(|(encoding, _)| encoding);
        let known = from_bom.or(from_flag).or(guess_utf_16(&start));
        if known.is_some_and(|encoding| encoding != UTF_8) {
            input = Box::new(DecodeReaderBytesBuilder::new().encoding(known).build(input));
        }
        Ok(Self {
            input: BufReader::with_capacity(1 << 16, input),
            decoding: known.map_or(Decoding::Undecided, Decoding::Known),
            number: 0,
            after_carriage_return: false,
            sampled: VecDeque::new(),
        })
    }

    /// The first lines, up to any that cannot be read. [`Lines::next`] returns them again.
    pub(crate) fn sample(&mut self) -> Vec<Line> {
        let (mut sample, mut rows, mut bytes) = (Vec::new(), 0, 0);
        while rows < SAMPLE_ROWS && bytes < SAMPLE_BYTES {
            match self.read() {
                Ok(Some(line)) => {
                    rows += usize::from(!line.is_blank() && !line.is_comment());
                    bytes += line.text.len() + size_of::<Line>();
                    sample.push(line.clone());
                    self.sampled.push_back(Ok(line));
                }
                Ok(None) => break,
                Err(error) => {
                    self.sampled.push_back(Err(error));
                    break;
                }
            }
        }
        sample
    }

    pub(crate) fn next(&mut self) -> Result<Option<Line>> {
        match self.sampled.pop_front() {
            Some(line) => line.map(Some),
            None => self.read(),
        }
    }

    /// The name of the encoding, unless it is UTF-8 or ASCII.
    pub(crate) fn encoding(&self) -> Option<&'static str> {
        match self.decoding {
            Decoding::Guessed { encoding, .. } | Decoding::Known(encoding) if encoding != UTF_8 => {
                Some(encoding.name())
            }
            _ => None,
        }
    }

    fn read(&mut self) -> Result<Option<Line>> {
        self.number += 1;
        let number = self.number;
        let location = || format!("line {number}");
        let Some(bytes) = self.read_bytes().with_context(location)? else { return Ok(None) };
        let text = self.decode(bytes).with_context(location)?;
        Ok(Some(Line { number, text }))
    }

    fn read_bytes(&mut self) -> Result<Option<Vec<u8>>> {
        let mut line = Vec::new();
        loop {
            let buffer = self.input.fill_buf().context("the file cannot be read on")?;
            let Some(&first) = buffer.first() else {
                return Ok((!line.is_empty()).then_some(line));
            };
            if std::mem::take(&mut self.after_carriage_return) && first == b'\n' {
                self.input.consume(1);
                continue;
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = end.unwrap_or(buffer.len());
            ensure!(
                line.len() + length <= MAX_LINE_BYTES,
                "it is longer than {MAX_LINE_BYTES} bytes"
            );
            line.extend_from_slice(&buffer[..length]);
            self.after_carriage_return = buffer.get(length) == Some(&b'\r');
            self.input.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(Some(line));
            }
        }
    }

    fn decode(&mut self, bytes: Vec<u8>) -> Result<String> {
        let is_ascii = bytes.is_ascii();
        let (found, mut text) = match String::from_utf8(bytes) {
            Ok(text) if is_ascii => return Ok(text),
            Ok(text) => (UTF_8, text),
            Err(other) => {
                (WINDOWS_1252, WINDOWS_1252.decode_without_bom_handling(other.as_bytes()).0.into())
            }
        };
        match self.decoding {
            Decoding::Undecided => {
                self.decoding = Decoding::Guessed { encoding: found, at_line: self.number }
            }
            Decoding::Guessed { encoding, at_line } if encoding != found => bail!(
                "it looks like {}, and line {at_line} like {}; mend the file, or pass --encoding",
                found.name(),
                encoding.name()
            ),
            Decoding::Guessed { .. } => {}
            Decoding::Known(encoding) => {
                let replaced = encoding != UTF_8 && text.contains(char::REPLACEMENT_CHARACTER);
                ensure!(found == UTF_8 && !replaced, "it is not valid {}", encoding.name());
            }
        }
        // Concatenated files may have a byte-order mark at the start of each part.
        if let Some(rest) = text.strip_prefix('\u{FEFF}') {
            text = rest.to_owned();
        }
        Ok(text)
    }
}

fn encoding_by_label(label: &str) -> Result<&'static Encoding> {
    Encoding::for_label(label.as_bytes()).ok_or_else(|| anyhow!("--encoding: {label:?} is unknown"))
}

/// Recognizes UTF-16 without a byte-order mark, if it starts with two ASCII characters.
fn guess_utf_16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Returns the first bytes of `input`, and a reader that still starts with them.
fn peek(mut input: Input) -> Result<(Vec<u8>, Input)> {
    let mut start = Vec::new();
    input.by_ref().take(16).read_to_end(&mut start).context("it cannot be read")?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}
