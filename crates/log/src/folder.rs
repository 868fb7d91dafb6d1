//! A data folder, held by one process at a time.

use std::{
    fs::{self, File, TryLockError},
    io,
    path::{Path, PathBuf},
};

use liverank_model::{Error, Reason, Result};

/// A data folder that this process has locked. The lock ends with the process, however it ends.
pub struct Folder {
    path: PathBuf,
    _lock: File,
}

impl Folder {
    /// Locks the folder, and makes it first if need be.
    pub fn lock(path: &Path) -> Result<Self> {
        let lock = || {
            fs::create_dir_all(path)?;
            let lock = File::create(path.join("lock"))?;
            match lock.try_lock() {
                Ok(()) => {}
                Err(TryLockError::Error(error)) => return Err(error.into()),
                Err(TryLockError::WouldBlock) => {
                    return Err(
                        Reason::Mismatch.because("it is in use by another liverank process")
                    );
                }
            }
            let folder = Self { path: fs::canonicalize(path)?, _lock: lock };
            folder.path.parent().map_or(Ok(()), sync_folder)?;
            [folder.log(), folder.snapshot(), folder.scratch()]
                .iter()
                .try_for_each(|file| discard_draft(file))?;
            Ok(folder)
        };
        lock().map_err(|error: Error| error.at(format_args!("data folder {}", path.display())))
    }

    /// The embedded log.
    pub fn log(&self) -> PathBuf {
        self.path.join("log.redb")
    }

    /// The latest snapshot.
    pub fn snapshot(&self) -> PathBuf {
        self.path.join("snapshot")
    }

    /// The note of the last file that was imported at a start.
    pub fn imported(&self) -> PathBuf {
        self.path.join("imported")
    }

    /// Lends `work` the path of a file that is deleted afterwards.
    pub fn with_scratch<T>(&self, work: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        let outcome = work(&draft_of(&self.scratch()));
        discard_draft(&self.scratch())?;
        outcome
    }

    fn scratch(&self) -> PathBuf {
        self.path.join("download")
    }

    /// Replaces `file` with what `write` puts at the path that it is given. A crash or an error
    /// leaves the old file or the new one, never a part.
    pub fn replace<T>(&self, file: &Path, write: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        let draft = draft_of(file);
        let written = write(&draft).and_then(|outcome| {
            File::open(&draft)?.sync_all()?;
            fs::rename(&draft, file)?;
            sync_folder(&self.path)?;
            Ok(outcome)
        });
        discard_draft(file)?;
        written
    }
}

fn draft_of(file: &Path) -> PathBuf {
    file.with_extension("draft")
}

fn discard_draft(file: &Path) -> io::Result<()> {
    match fs::remove_file(draft_of(file)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        other => other,
    }
}

fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}
