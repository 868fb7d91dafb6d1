//! Records which file `serve --import` has imported completely. Importing it again at every start
//! would undo the unfollows and removals that were written since.

use std::{
    fs::File,
    io::{self, BufRead, BufReader},
    path::Path,
    sync::Arc,
};

use anyhow::{Context, Result};
use liverank_log::{FileKind, Folder, Frames};
use liverank_model::Format;

const MARKER: FileKind = FileKind { title: b"liverank import\n", newest: Format::FIRST };

/// Checks and records whether one file has been imported into a data folder.
pub struct ImportMarker {
    folder: Arc<Folder>,
    /// `None` for a pipe, which can be read only once and so cannot be fingerprinted.
    fingerprint: Option<String>,
}

impl ImportMarker {
    /// Fingerprints the current content of `file`, for the data set that is stored in `folder`.
    pub fn new(folder: Arc<Folder>, data_set: u64, file: &Path) -> Result<Self> {
        let fingerprint = if file.is_file() {
            Some(fingerprint(data_set, file).with_context(|| file.display().to_string())?)
        } else {
            None
        };
        Ok(Self { folder, fingerprint })
    }

    /// Whether an earlier start imported this file to its end.
    pub fn is_done(&self) -> Result<bool> {
        let path = self.folder.imported();
        if !path.try_exists()? {
            return Ok(false);
        }
        let recorded =
            Frames::open(File::open(&path)?, &MARKER).and_then(|mut frames| frames.read());
        let recorded: String = recorded.with_context(|| path.display().to_string())?;
        Ok(self.fingerprint.as_ref() == Some(&recorded))
    }

    /// Records that the whole file is stored.
    pub fn mark_done(&self) -> Result<()> {
        let Some(fingerprint) = &self.fingerprint else { return Ok(()) };
        Ok(self.folder.replace(&self.folder.imported(), |temporary| {
            Frames::create(File::create(temporary)?, &MARKER, Format::FIRST)?.write(fingerprint)
        })?)
    }
}

/// The data set's id, and the length and CRC-32 of `file`.
fn fingerprint(data_set: u64, file: &Path) -> io::Result<String> {
    let mut input = BufReader::new(File::open(file)?);
    let mut checksum = crc32fast::Hasher::new();
    loop {
        let bytes = input.fill_buf()?;
        if bytes.is_empty() {
            break;
        }
        checksum.update(bytes);
        let length = bytes.len();
        input.consume(length);
    }
    Ok(format!("{data_set:016x} {} {:08x}", file.metadata()?.len(), checksum.finalize()))
}
