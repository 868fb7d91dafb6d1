//! Cuts text into numbered lines, at any kind of line end.

use std::{collections::VecDeque, io::BufRead};

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::encoding::{MAX_LINE_BYTES, Text};
use crate::reader::table::cells::{SAMPLE_BYTES, SAMPLE_ROWS};

/// A sample ends early only within this many rows, which has room for a title and a header.
const MAX_EARLY_ROWS: usize = 10;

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

pub(crate) struct Lines<'a> {
    input: Box<dyn BufRead + 'a>,
    decoding: Decoding,
    number: u64,
    after_carriage_return: bool,
    sampled: VecDeque<Result<Line>>,
}

impl<'a> Lines<'a> {
    pub(crate) fn new(text: Text<'a>) -> Self {
        Self {
            input: text.bytes,
            decoding: text.declared.map_or(Decoding::Undecided, Decoding::Known),
            number: 0,
            after_carriage_return: false,
            sampled: VecDeque::new(),
        }
    }

    /// The first lines, up to any that cannot be read. [`Lines::next`] returns them again.
    /// Comments and blank lines count only towards the sample's bytes.
    pub(crate) fn sample(&mut self, is_enough: impl Fn(&[Line]) -> bool) -> Vec<Line> {
        let (mut sample, mut rows, mut bytes) = (Vec::new(), 0, 0);
        while rows < SAMPLE_ROWS
            && bytes < SAMPLE_BYTES
            && !(rows <= MAX_EARLY_ROWS && is_enough(&sample))
        {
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
