//! Reads the data folders of servers that are not running, for a backup.

use std::{collections::BTreeMap, path::PathBuf, sync::Arc};

use liverank_log::{EmbeddedLog, Folder, Log};
use liverank_model::{Format, HalfLife, Position, Reason, Result, ShardId};
use liverank_rpc::Worker;

use crate::{
    LocalSocialShard, Page, PageList, SocialStore, log_reader::LogReader, snapshot::SnapshotFile,
    state::State,
};

/// A whole data set, loaded into this process.
pub struct StoppedData {
    /// It holds every write up to its position.
    pub store: Arc<SocialStore>,
    /// The format that the data needs.
    pub format: Format,
    /// Where each shard of a cluster had its snapshot. Empty for the folder of `serve`.
    pub snapshot_positions: Vec<Position>,
}

impl StoppedData {
    /// Loads the folder of `serve`, or a folder of each Social Store shard of a cluster.
    pub fn load(paths: &[PathBuf], worker: &Worker) -> Result<Self> {
        let folders = paths.iter().map(|path| Folder::lock_existing(path).map(Arc::new));
        let folders = folders.collect::<Result<Vec<_>>>()?;
        let mut snapshot_positions = Vec::new();
        let shard = match &folders[..] {
            [folder] if folder.log().try_exists()? => replay_log(folder, worker)?,
            _ => {
                let files = newest_of_each_shard(&folders)?;
                snapshot_positions.extend(files.iter().map(|file| file.checkpoint.position));
                let state = merge(files)?;
                let shard = LocalSocialShard::new(ShardId::ONLY, state.half_life);
                *shard.state.write() = state;
                shard
            }
        };
        let (position, format) = {
            let state = shard.state.read();
            (state.position(), state.format)
        };
        shard.progress.set(Some(position));
        let store = Arc::new(SocialStore::new(vec![Arc::new(shard)], None));
        Ok(Self { store, format, snapshot_positions })
    }
}

fn replay_log(folder: &Arc<Folder>, worker: &Worker) -> Result<LocalSocialShard> {
    let log = EmbeddedLog::open(folder.clone(), HalfLife::NONE)?;
    let shard = LocalSocialShard::new(ShardId::ONLY, log.data_set().half_life);
    shard.data_set.get_or_init(|| log.data_set().id);
    shard.load_snapshot(folder)?;
    let mut state = shard.state.write();
    let end = worker.block_on(log.end())?;
    LogReader::after(&log, state.checkpoint(), worker)?.apply_through(end, &mut state, worker)?;
    drop(state);
    Ok(shard)
}

/// Fails unless the folders hold every shard of one layout of one data set.
fn newest_of_each_shard(folders: &[Arc<Folder>]) -> Result<Vec<SnapshotFile>> {
    let mismatch = |message: String| Err(Reason::Mismatch.because(message));
    let mut files = Vec::new();
    for folder in folders {
        if folder.log().try_exists()? {
            return mismatch(format!(
                "{}: the folder of `serve` must be given alone",
                folder.path().display()
            ));
        }
        files.push(SnapshotFile::open(&folder.snapshot())?);
    }
    let Some((data_set, count)) = files.first().map(|file| (file.data_set, file.shard.count()))
    else {
        return Ok(files);
    };
    if files.iter().any(|file| file.data_set != data_set || file.shard.count() != count) {
        return mismatch("the folders differ in their data set or their number of shards".into());
    }
    files.sort_by_key(|file| file.checkpoint.position);
    let newest: BTreeMap<_, _> = files.into_iter().map(|file| (file.shard.index(), file)).collect();
    match (0..count).find(|index| !newest.contains_key(index)) {
        Some(index) => {
            mismatch(format!("shard {index}/{count} is missing; give --data-dir for each shard"))
        }
        None => Ok(newest.into_values().collect()),
    }
}

/// One state at the lowest position of the snapshots.
///
/// Their positions may differ, and so the two ends of an edge may disagree. A user is as their own
/// shard has them. An edge is as its follower's shard has it, if its followee exists. So is
/// a hide or a block, if the id of its other user is known.
fn merge(files: Vec<SnapshotFile>) -> Result<State> {
    let lowest = files.iter().map(|file| file.checkpoint).min_by_key(|start| start.position);
    let half_life = files.first().map_or(HalfLife::NONE, |file| file.half_life);
    let mut state = State::new(ShardId::ONLY, lowest.unwrap_or_default(), half_life);
    for file in &files {
        state.format = state.format.max(file.format());
        file.reopen()?.read_pages(|mut page| {
            for user in &mut page.users {
                [user.following, user.followers] = <[PageList; 2]>::default();
            }
            page.stamps
                .retain(|stamp| stamp.action.users().take(1).all(|user| file.shard.owns(user)));
            page.restrictions.clear();
            state.load(page);
        })?;
    }
    for file in files {
        let shard = file.shard;
        file.read_pages(|Page { users, mut restrictions, .. }| {
            users.iter().for_each(|user| state.load_follows(user));
            restrictions
                .retain(|(_, edge)| shard.owns(edge.follower) && state.can_name(edge.followee));
            state.load(Page { restrictions, ..Page::default() });
        })?;
    }
    Ok(state)
}
