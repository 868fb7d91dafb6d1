//! Snapshot files: a header, then the pages of one shard at one position.

use std::{
    fs::File,
    io::{BufReader, BufWriter, Write},
    path::{Path, PathBuf},
};

use liverank_log::{FileKind, Folder, Frames};
use liverank_model::{EntryId, Error, Format, HalfLife, Position, Reason, Result, ShardId};
use liverank_rpc::{
    read_ahead,
    storage::{self, SnapshotHeader},
};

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
    for section in [Section::BothLists, Section::Stamps, Section::Labels, Section::Restrictions] {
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
fn write(shard: &LocalSocialShard, path: &Path) -> Result<Checkpoint> {
    let reader = rand::random();
    let (checkpoint, format, half_life) = {
        let state = shard.state.read();
        shard.leases.hold(reader, state.position());
        (state.checkpoint(), state.format, state.half_life)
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
            half_life_ms: half_life.0,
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

/// A snapshot file whose header has been read.
pub(crate) struct SnapshotFile {
    path: PathBuf,
    frames: Frames<BufReader<File>>,
    pub(crate) data_set: u64,
    pub(crate) half_life: HalfLife,
    pub(crate) shard: ShardId,
    pub(crate) checkpoint: Checkpoint,
}

impl SnapshotFile {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let open = || {
            let mut frames = Frames::open(BufReader::new(File::open(path)?), &SNAPSHOT)?;
            let header: SnapshotHeader = frames.read()?;
            let (position, entry_id) = (Position(header.position), EntryId(header.entry_id));
            Ok(Self {
                path: path.to_owned(),
                frames,
                data_set: header.data_set,
                half_life: HalfLife(header.half_life_ms),
                shard: ShardId::new(header.shard, header.shards)?,
                checkpoint: Checkpoint { position, entry_id, clock_ms: header.clock },
            })
        };
        open().map_err(|error: Error| error.at(path.display()))
    }

    pub(crate) fn reopen(&self) -> Result<Self> {
        Self::open(&self.path)
    }

    pub(crate) fn format(&self) -> Format {
        self.frames.version()
    }

    /// Refuses a snapshot of another shard, or of another data set if that is known.
    pub(crate) fn expect(self, data_set: Option<u64>, shard: ShardId) -> Result<Self> {
        let checked = match data_set {
            _ if self.shard != shard => Err(Reason::Mismatch.because(format!(
                "the shard differs: it holds shard {}, and not {shard}; use an empty folder",
                self.shard
            ))),
            Some(data_set) => check_data_set(self.data_set, data_set),
            None => Ok(()),
        };
        checked.map_err(|error| error.at(self.path.display()))?;
        Ok(self)
    }

    /// Calls `visit` with each page. Every checksum is verified.
    pub(crate) fn read_pages(self, mut visit: impl FnMut(Page)) -> Result<()> {
        let Self { path, mut frames, .. } = self;
        let next = || {
            let page: storage::Page = frames.read()?;
            if page.last { frames.expect_end().map(|()| None) } else { decode_page(page).map(Some) }
        };
        let visit = |page| {
            visit(page);
            Ok(())
        };
        read_ahead(next, visit).map_err(|error| error.at(path.display()))
    }

    /// The state of those of its users who belong to `shard`.
    pub(crate) fn read_state(self, shard: ShardId) -> Result<State> {
        let mut state =
            State::new(shard, self.checkpoint, self.half_life).restricted_to(self.shard);
        state.format = self.format();
        self.read_pages(|page| state.load(page))?;
        Ok(state)
    }
}

pub(crate) fn check_data_set(of_snapshot: u64, of_log: u64) -> Result<()> {
    if of_snapshot == of_log {
        return Ok(());
    }
    Err(Reason::Mismatch.because(format!(
        "the data set differs: it holds {of_snapshot:016x}, and the log {of_log:016x}"
    )))
}

impl LocalSocialShard {
    /// Loads the snapshot in `folder`, if there is one and the shard is still empty.
    pub fn load_snapshot(&self, folder: &Folder) -> Result<()> {
        if self.state.read().position() > Position(0) || !folder.snapshot().try_exists()? {
            return Ok(());
        }
        let file = SnapshotFile::open(&folder.snapshot())?
            .expect(self.data_set.get().copied(), self.shard)?;
        let half_life = self.state.read().half_life;
        half_life.check_against(file.half_life).map_err(|error| error.at(file.path.display()))?;
        self.data_set.get_or_init(|| file.data_set);
        *self.saved.lock() = file.checkpoint;
        *self.state.write() = file.read_state(self.shard)?;
        Ok(())
    }

    /// Brings the snapshot in `folder` up to date.
    pub fn save_snapshot(&self, folder: &Folder) -> Result<()> {
        let mut saved = self.saved.lock();
        if self.state.read().position() > saved.position {
            *saved = folder.replace(&folder.snapshot(), |draft| write(self, draft))?;
        }
        Ok(())
    }
}
