//! The data folder: its lock, the paths of its files, and their atomic replacement.
//!
//! A file is written as a `.draft` and then renamed. Drafts left by a crash are deleted at the next
//! start.

use std::{
    fs::{self, File, TryLockError},
    io::{
        self,
        ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem},
    },
    path::{Path, PathBuf},
};

use liverank_model::{Error, Reason, Result};

const LOG_FILE: &str = "log.redb";
const SNAPSHOT_FILE: &str = "snapshot";

/// A data folder that this process has locked. The lock is released when the process exits or dies.
pub struct Folder {
    path: PathBuf,
    _lock: File,
}

impl Folder {
    /// Locks the folder, creating it if it does not exist.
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
            // This makes a new folder's name durable. A parent that may not be read, or that is on a
            // read-only file system, cannot be synced, and whoever made the folder there saw to that.
            if let Some(Err(error)) = folder.path.parent().map(sync_folder)
                && !matches!(error.kind(), PermissionDenied | InvalidInput | ReadOnlyFilesystem)
            {
                return Err(error.into());
            }
            for file in [folder.log(), folder.snapshot(), folder.scratch()] {
                discard_draft(&file)?;
            }
            Ok(folder)
        };
        lock().map_err(|error: Error| error.at(format_args!("data folder {}", path.display())))
    }

    /// Locks a folder that must already hold data.
    pub fn lock_existing(path: &Path) -> Result<Self> {
        if !path.join(LOG_FILE).is_file() && !path.join(SNAPSHOT_FILE).is_file() {
            return Err(Reason::InvalidArgument.because(format!(
                "data folder {}: it holds no snapshot and no log",
                path.display()
            )));
        }
        Self::lock(path)
    }

    /// The folder itself.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The embedded log.
    pub fn log(&self) -> PathBuf {
        self.path.join(LOG_FILE)
    }

    /// The latest snapshot.
    pub fn snapshot(&self) -> PathBuf {
        self.path.join(SNAPSHOT_FILE)
    }

    /// The marker that identifies the last file loaded by `--import`.
    pub fn imported(&self) -> PathBuf {
        self.path.join("imported")
    }

    /// Calls `work` with the path of a temporary file, and deletes that file afterwards.
    pub fn with_temp_file<T>(&self, work: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        let outcome = work(&draft_of(&self.scratch()));
        discard_draft(&self.scratch())?;
        outcome
    }

    fn scratch(&self) -> PathBuf {
        self.path.join("download")
    }

    /// Replaces `file` with what `write` puts at the path that it is given. A crash or an error
    /// leaves the old file or the new one, never a partial one.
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
