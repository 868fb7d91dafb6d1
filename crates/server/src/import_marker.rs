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
use liverank_model::{Format, Position};

const MARKER: FileKind = FileKind { title: b"liverank import\n", newest: Format::FIRST };

/// Recorded while a file is imported into a folder that has never served.
const UNFINISHED: &str = "unfinished";

/// Checks and records what has been imported into a data folder.
pub struct ImportMarker {
    folder: Arc<Folder>,
    data_set: u64,
}

impl ImportMarker {
    /// The marker of the data set that is stored in `folder`.
    pub fn new(folder: Arc<Folder>, data_set: u64) -> Self {
        Self { folder, data_set }
    }

    /// Identifies the current content of `file`. It is empty for a pipe, which can be read only once.
    pub fn fingerprint(&self, file: &Path) -> Result<String> {
        if !file.is_file() {
            return Ok(String::new());
        }
        fingerprint(self.data_set, file).with_context(|| file.display().to_string())
    }

    /// Whether the folder, whose log ends at `log_end`, holds nothing or only a part of a first import.
    pub fn is_empty(&self, log_end: Position) -> Result<bool> {
        Ok(log_end == Position(0) || self.read()?.as_deref() == Some(UNFINISHED))
    }

    /// Whether an earlier start imported the file with this fingerprint to its end.
    pub fn has_imported(&self, fingerprint: &str) -> Result<bool> {
        Ok(!fingerprint.is_empty() && self.read()?.as_deref() == Some(fingerprint))
    }

    /// Records that a first import begins, so that the next start may repeat it if it is cut off.
    pub fn mark_unfinished(&self) -> Result<()> {
        self.write(UNFINISHED)
    }

    /// Records that the whole file is stored.
    pub fn mark_done(&self, fingerprint: &str) -> Result<()> {
        // A pipe has no fingerprint, and must not make the folder forget an earlier file.
        if fingerprint.is_empty() { Ok(()) } else { self.write(fingerprint) }
    }

    /// Records that clients may write from now on, so that the folder no longer counts as empty.
    pub fn mark_serving(&self) -> Result<()> {
        // A marker that is damaged matters only to a start with a file to import.
        if self.read().is_ok_and(|recorded| recorded.as_deref() == Some(UNFINISHED)) {
            self.write("")?;
        }
        Ok(())
    }

    fn read(&self) -> Result<Option<String>> {
        let path = self.folder.imported();
        if !path.try_exists()? {
            return Ok(None);
        }
        let recorded =
            Frames::open(File::open(&path)?, &MARKER).and_then(|mut frames| frames.read());
        Ok(Some(recorded.with_context(|| path.display().to_string())?))
    }

    fn write(&self, text: &str) -> Result<()> {
        Ok(self.folder.replace(&self.folder.imported(), |temporary| {
            Frames::create(File::create(temporary)?, &MARKER, Format::FIRST)?
                .write(&text.to_owned())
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
