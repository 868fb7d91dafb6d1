//! Which file `serve --import` has written whole. To write it again at every start would undo the
//! unfollows and removals since.

use std::{
    fs::File,
    io::{self, BufRead, BufReader},
    path::Path,
    sync::Arc,
};

use anyhow::{Context, Result};
use liverank_log::{Folder, Frames};

const TITLE: &[u8; 16] = b"liverank import\n";

/// A file that may have been imported into a folder.
pub struct ImportMarker {
    folder: Arc<Folder>,
    /// Nothing for a pipe, which can be read only once.
    fingerprint: Option<String>,
}

impl ImportMarker {
    /// The marker of `file`, as it is now, in the folder of `data_set`.
    pub fn new(folder: Arc<Folder>, data_set: u64, file: &Path) -> Result<Self> {
        let fingerprint = || -> io::Result<_> {
            let (mut input, mut checksum) =
                (BufReader::new(File::open(file)?), crc32fast::Hasher::new());
            while let bytes @ [_, ..] = input.fill_buf()? {
                checksum.update(bytes);
                let length = bytes.len();
                input.consume(length);
            }
            Ok(format!("{data_set:016x} {} {:08x}", file.metadata()?.len(), checksum.finalize()))
        };
        let fingerprint = file
            .is_file()
            .then(fingerprint)
            .transpose()
            .with_context(|| file.display().to_string())?;
        Ok(Self { folder, fingerprint })
    }

    /// Whether an earlier start imported this file to its end.
    pub fn is_done(&self) -> Result<bool> {
        let path = self.folder.imported();
        if !path.try_exists()? {
            return Ok(false);
        }
        let last = Frames::open(File::open(&path)?, TITLE).and_then(|mut frames| frames.read());
        Ok(Some(last.with_context(|| path.display().to_string())?) == self.fingerprint)
    }

    /// Records that the whole file is stored.
    pub fn mark_done(&self) -> Result<()> {
        let Some(fingerprint) = &self.fingerprint else { return Ok(()) };
        Ok(self.folder.replace(&self.folder.imported(), |draft| {
            Frames::create(File::create(draft)?, TITLE)?.write(fingerprint)
        })?)
    }
}
