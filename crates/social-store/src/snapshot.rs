//! Snapshot files: a header, then the pages of one shard at one position.

use std::{
    fs::File,
    io::{BufReader, BufWriter, Write},
    path::Path,
};

use liverank_log::{FileKind, Frames};
use liverank_model::{EntryId, Error, Format, Position, Reason, Result, ShardId};
use liverank_rpc::storage::{self, SnapshotHeader};

use crate::{
    LocalSocialShard,
    page::{Cursor, Page, Section},
    state::{Checkpoint, State},
    wire::{decode_page, encode_page},
};

const SNAPSHOT: FileKind = FileKind { title: b"liverank shard \n", newest: Format::NEWEST };

/// Calls `visit` with every page of a snapshot. `read` returns one page and the next cursor.
pub(crate) fn for_each_page(
    read: impl Fn(Section, Option<Cursor>) -> Result<(Page, Option<Cursor>)>,
    mut visit: impl FnMut(Page) -> Result<()>,
) -> Result<()> {
    for section in [Section::BothLists, Section::Stamps] {
        let mut cursor = None;
        loop {
            let (page, next) = read(section, cursor)?;
            visit(page)?;
            let Some(next) = next else { break };
            cursor = Some(next);
        }
    }
    Ok(())
}

/// Writes a snapshot of the shard at its current position, and says where that is. The shard keeps
/// applying the log meanwhile.
pub(crate) fn write(shard: &LocalSocialShard, path: &Path) -> Result<Checkpoint> {
    let reader = rand::random();
    let (checkpoint, format) = {
        let state = shard.state.read();
        shard.leases.hold(reader, state.position());
        (state.checkpoint(), state.format)
    };
    let position = checkpoint.position;
    let write = || {
        let mut frames = Frames::create(BufWriter::new(File::create(path)?), &SNAPSHOT, format)?;
        let (data_set, id) = (shard.data_set(), shard.shard);
        let (index, shards) = (id.index(), id.count());
        frames.write(&SnapshotHeader {
            data_set,
            shard: index,
            shards,
            position: position.0,
            clock: checkpoint.clock_ms,
            entry_id: checkpoint.entry_id.0,
        })?;
        let read = |section, cursor| {
            shard.leases.hold(reader, position);
            shard.state.read().page(position, section, cursor)
        };
        for_each_page(read, |page| frames.write(&encode_page(page)))?;
        frames.write(&storage::Page { last: true, ..Default::default() })?;
        Ok(frames.into_inner().flush()?)
    };
    let written: Result<()> = write();
    shard.leases.release(reader);
    written.map(|()| checkpoint)
}

/// Reads a snapshot of `source`, and keeps the users of `shard`. Every checksum is verified.
pub(crate) fn read(path: &Path, data_set: u64, source: ShardId, shard: ShardId) -> Result<State> {
    let read = || {
        let mut frames = Frames::open(BufReader::new(File::open(path)?), &SNAPSHOT)?;
        let header: SnapshotHeader = frames.read()?;
        if header.data_set != data_set {
            return Err(Reason::Mismatch.because(format!(
                "the data set differs: it holds {:016x}, and the log {data_set:016x}",
                header.data_set
            )));
        }
        let stored = ShardId::new(header.shard, header.shards)?;
        if stored != source {
            return Err(Reason::Mismatch.because(format!(
                "the shard differs: it holds shard {stored}, and not {source}; use an empty folder"
            )));
        }
        let start = Checkpoint {
            position: Position(header.position),
            entry_id: EntryId(header.entry_id),
            clock_ms: header.clock,
        };
        let mut state = State::new(shard, start).restricted_to(source);
        state.format = frames.version();
        loop {
            let page: storage::Page = frames.read()?;
            if page.last {
                frames.expect_end()?;
                return Ok(state);
            }
            state.load(decode_page(page)?);
        }
    };
    read().map_err(|error: Error| error.at(path.display()))
}
