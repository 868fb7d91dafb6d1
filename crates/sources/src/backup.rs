//! The backup file: the events that rebuild a data set. It does not depend on the number of shards.
//!
//! It is a zstd stream of frames: `ExportResponse`s with events, and then one without.

use std::io::{Read, Write};

use anyhow::{Context, Result};
use liverank_log::{FileKind, Frames};
use liverank_model::Format;
use liverank_rpc::v1::{Event, ExportResponse};

/// The first bytes of a backup, once it is decompressed.
pub(crate) const MAGIC: &[u8; 16] = b"liverank backup\n";
const BACKUP: FileKind = FileKind { title: MAGIC, newest: Format::NEWEST };

/// Writes a backup from the responses of an export.
pub struct BackupWriter<W: Write> {
    frames: Frames<zstd::Encoder<'static, W>>,
}

impl<W: Write> BackupWriter<W> {
    /// Starts a backup in `output`, for events of `format`.
    pub fn new(output: W, format: Format) -> Result<Self> {
        Ok(Self { frames: Frames::create(zstd::Encoder::new(output, 0)?, &BACKUP, format)? })
    }

    /// Adds the events of `response`.
    pub fn write(&mut self, response: &ExportResponse) -> Result<()> {
        // A frame without events would end the backup.
        if !response.events.is_empty() {
            self.frames.write(response)?;
        }
        Ok(())
    }

    /// Writes the frame that marks the end, and returns the output.
    pub fn finish(mut self, position: u64) -> Result<W> {
        self.frames.write(&ExportResponse { position, ..Default::default() })?;
        Ok(self.frames.into_inner().finish()?)
    }
}

/// Calls `take` with the events of a backup, in batches that each fit one write. Returns the
/// format of the events.
pub fn read(input: impl Read, mut take: impl FnMut(Vec<Event>) -> Result<()>) -> Result<Format> {
    let decoder = zstd::Decoder::new(input)?;
    let mut frames = Frames::open(decoder, &BACKUP).context("it cannot be read as a backup")?;
    loop {
        let events = frames.read::<ExportResponse>()?.events;
        if events.is_empty() {
            let format = frames.version();
            frames.expect_end()?;
            return Ok(format);
        }
        take(events)?;
    }
}
