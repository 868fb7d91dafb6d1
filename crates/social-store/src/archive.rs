//! A cluster's shared snapshots. They allow the log to be trimmed, and an empty replica to start.
//!
//! A *layout* is a division of the users into a given number of shards.
//!
//! Invariant: for some layout, the archive holds a snapshot of every shard, and the log holds every
//! entry after them. A shard of any layout can be rebuilt from those.

use std::time::Duration;

use liverank_log::{Archive, ArchivedSnapshot, Folder, Log};
use liverank_model::{Position, Reason, Result, ShardId};
use liverank_rpc::Worker;

use crate::{
    log_reader::LogReader,
    snapshot::{self, SnapshotFile},
    state::{Checkpoint, State},
};

/// The latest snapshot of each shard of one layout. Of the layouts that have a snapshot of every
/// shard, it picks the one whose earliest position is latest.
///
/// `archived` must be sorted by shard count, shard and position.
fn latest_complete_layout(archived: &[ArchivedSnapshot]) -> Vec<&ArchivedSnapshot> {
    let mut complete = Vec::new();
    for layout in archived.chunk_by(|a, b| a.shard.count() == b.shard.count()) {
        let by_shard = layout.chunk_by(|a, b| a.shard == b.shard);
        let latest: Vec<_> = by_shard.filter_map(|snapshots| snapshots.last()).collect();
        if latest.len() == layout[0].shard.count() as usize {
            complete.push(latest);
        }
    }
    complete.into_iter().max_by_key(|layout| earliest_position(layout)).unwrap_or_default()
}

fn earliest_position(layout: &[&ArchivedSnapshot]) -> Position {
    layout.iter().map(|snapshot| snapshot.position).min().unwrap_or_default()
}

/// One shard's access to the shared snapshots.
pub(crate) struct SharedSnapshots<'a> {
    pub(crate) archive: &'a Archive,
    pub(crate) log: &'a dyn Log,
    pub(crate) folder: &'a Folder,
    pub(crate) shard: ShardId,
    pub(crate) worker: &'a Worker,
}

impl SharedSnapshots<'_> {
    /// Uploads the folder's snapshot, then deletes the snapshots and log entries that are no longer
    /// needed. It waits `trim_delay` in between, so that lagging replicas can read those entries.
    pub(crate) fn publish(&self, checkpoint: Checkpoint, trim_delay: Duration) -> Result<()> {
        let Self { archive, log, folder, shard, worker } = *self;
        let Checkpoint { position, entry_id, .. } = checkpoint;
        let archived = worker.block_on(archive.list())?;
        let is_needed =
            !archived.iter().any(|other| other.shard == shard && other.position >= position);
        // Clean up even if the upload fails: if NATS is full, that may free the space.
        let uploaded = if is_needed {
            worker.block_on(archive.put(shard, position, entry_id, &folder.snapshot()))
        } else {
            Ok(())
        };
        worker.sleep(trim_delay)?;
        let archived = worker.block_on(archive.list())?;
        let trim_position = earliest_position(&latest_complete_layout(&archived));
        for (index, snapshot) in archived.iter().enumerate() {
            let is_superseded =
                archived.get(index + 1).is_some_and(|next| next.shard == snapshot.shard);
            if is_superseded || snapshot.position < trim_position {
                // Ignore a failure: another shard may be deleting it too, and the next call tries
                // again.
                _ = worker.block_on(archive.delete(snapshot));
            }
        }
        worker.block_on(log.trim(trim_position))?;
        worker.block_on(archive.sweep())?;
        uploaded
    }

    /// Verifies a local snapshot whose last entry the log no longer holds. If the next entry is the
    /// log's first, then the trim stopped at some shared snapshot, which names that last entry.
    pub(crate) fn verify(&self, Checkpoint { position, entry_id, .. }: Checkpoint) -> Result<()> {
        let archived = self.worker.retry(|| self.archive.list())?;
        if archived
            .iter()
            .any(|other| other.position == position && other.entry_id().conflicts_with(entry_id))
        {
            return Err(Reason::Damaged.because(format!(
                "NATS has lost entries of the log: its snapshot at {position} is of another history"
            )));
        }
        Ok(())
    }

    /// Rebuilds this shard from the snapshots that hold its users. Their positions may differ, so
    /// each is first brought up to the latest of them by replaying the log.
    pub(crate) fn restore(&self) -> Result<State> {
        let archived = self.worker.block_on(self.archive.list())?;
        let mut sources = latest_complete_layout(&archived);
        sources.retain(|source| source.shard.overlaps(self.shard));
        let uncovered = || Reason::Unavailable.because("no snapshot in NATS covers this shard");
        let target = sources.iter().map(|source| source.position).max().ok_or_else(uncovered)?;
        if let [only] = sources[..] {
            return Ok(self.load_part(only, target)?.restricted_to(ShardId::ONLY));
        }
        let mut merged = None;
        for source in sources {
            let part = self.load_part(source, target)?;

            let merged = merged
                .get_or_insert_with(|| State::new(self.shard, part.checkpoint(), part.half_life));
            merged.format = merged.format.max(part.format);
            snapshot::for_each_page(
                |section, cursor| part.page(target, section, cursor),
                |page| {
                    merged.load(page);
                    Ok(())
                },
            )?;
        }
        merged.ok_or_else(uncovered)
    }

    /// Loads this shard's users from `source`, and replays the log up to `target`.
    fn load_part(&self, source: &ArchivedSnapshot, target: Position) -> Result<State> {
        let mut part = self.folder.with_temp_file(|file| {
            self.worker.block_on(self.archive.get(source, file))?;
            SnapshotFile::open(file)?
                .expect(Some(self.log.data_set().id), source.shard)?
                .read_state(self.shard)
        })?;
        LogReader::after(self.log, part.checkpoint(), self.worker)?.apply_through(
            target,
            &mut part,
            self.worker,
        )?;
        Ok(part)
    }
}
