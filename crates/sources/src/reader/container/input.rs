//! The bytes to read: a file, in which a format may seek, or a stream.

use std::{
    fs::File,
    io::{self, Cursor, Read, Seek},
};

use anyhow::{Context, Result, ensure};

/// The largest stream that is copied to a temporary file.
const MAX_SPOOLED_BYTES: u64 = 16 << 30;
/// The signature of a tar archive ends here, and no line ends before it.
pub(crate) const TAR_SIGNATURE_END: usize = 262;

/// What the reader reads.
pub enum Input<'a> {
    /// A regular file, from its start.
    File(File),
    /// Anything that can be read only once, such as a pipe.
    Stream(Box<dyn Read + 'a>),
}

impl Input<'_> {
    /// Returns the first bytes, and an input that still starts with them.
    pub(crate) fn peek(mut self) -> Result<(Vec<u8>, Self)> {
        let start = read_signature(&mut self).context("it cannot be read")?;
        let input = match self {
            Self::File(mut file) => file.rewind().map(|()| Self::File(file))?,
            Self::Stream(rest) => Self::Stream(Box::new(Cursor::new(start.clone()).chain(rest))),
        };
        Ok((start, input))
    }

    /// The file itself, or a temporary copy of a stream. A copy has no name, and is gone once closed.
    pub(crate) fn into_file(self) -> Result<File> {
        let stream = match self {
            Self::File(file) => return Ok(file),
            Self::Stream(stream) => stream,
        };
        let mut file = tempfile::tempfile().context("it needs a temporary file in TMPDIR")?;
        let copied = io::copy(&mut stream.take(MAX_SPOOLED_BYTES + 1), &mut file)
            .context("it cannot be copied to a temporary file in TMPDIR")?;
        ensure!(
            copied <= MAX_SPOOLED_BYTES,
            "it is larger than {} GiB; unpack it, and import the file itself",
            MAX_SPOOLED_BYTES >> 30
        );
        file.rewind()?;
        Ok(file)
    }
}

impl Read for Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::File(file) => file.read(buffer),
            Self::Stream(stream) => stream.read(buffer),
        }
    }
}

/// Reads no further than the first line, so that it does not wait on a slow pipe of text. No signature
/// goes on after a line end.
fn read_signature(input: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    while start.len() < TAR_SIGNATURE_END && !start.contains(&b'\n') {
        if input.take(1).read_to_end(&mut start)? == 0 {
            break;
        }
    }
    Ok(start)
}
