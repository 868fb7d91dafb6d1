//! The backup file: the events that rebuild a data set. It does not depend on the number of shards.
//!
//! It is a zstd stream of frames: `ExportResponse`s with events, and then one without.

use std::io::{Read, Write};

use anyhow::{Context, Result};
use foldhash::HashMap;
use liverank_log::{FileKind, Frames};
use liverank_model::Format;
use liverank_rpc::v1::{Edge, Event, ExportResponse, event::Kind};
use prost_types::Timestamp;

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

/// Dates the edges of a backup whose data set had no half-life, for a server that has one.
///
/// A backup has the remembered timed events first, and then an untimed follow for each edge. Left as
/// it is, that follow would make the edge new, although its age is known.
#[derive(Default)]
pub struct RememberedAges(HashMap<Edge, Timestamp>);

impl RememberedAges {
    /// Call this with each event, in order.
    pub fn apply(&mut self, event: &mut Event) {
        let Some(Kind::Follow(edge)) = &event.kind else { return };
        match event.time {
            Some(time) => _ = self.0.insert(edge.clone(), time),
            None => event.followed_at = event.followed_at.or(self.0.remove(edge)),
        }
    }
}
