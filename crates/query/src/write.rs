//! Writes. A request is validated in full, becomes one entry of the log, and is acknowledged once
//! that entry is durable.

use std::{pin::pin, time::Instant};

use bytes::Bytes;
use futures::{FutureExt, Stream, StreamExt};
use liverank_model::{Format, Label, Position, Reason, Result, UserKey};
use liverank_rpc::{
    Quota,
    timeouts::{CALL_TIMEOUT, REMOVED_LISTS_TIMEOUT},
    v1::Event,
};
use liverank_social_store::EntryBuilder;
use tokio::sync::{OwnedSemaphorePermit, mpsc};

use crate::{
    Api,
    events::add_event,
    limits::{MAX_EVENTS, check_at_most},
};

/// The most requests of one stream that share an append, and therefore an fsync.
pub const MAX_GROUP_REQUESTS: usize = 512;
const MAX_GROUP_EVENTS: usize = 1 << 13;
const MAX_GROUP_BYTES: usize = 1 << 20;
/// The memory charged for a pending write, in addition to its entry.
const WRITE_OVERHEAD_BYTES: usize = 8 << 10;

/// Entries that are appended together.
#[derive(Default)]
struct AppendGroup {
    entries: Vec<Bytes>,
    /// For each entry that removes users: its index, and those users.
    removals: Vec<(usize, Vec<UserKey>)>,
    /// For each entry that sets labels: its index, and those labels.
    labels: Vec<(usize, Vec<Label>)>,
    /// The highest format of an entry.
    format: Format,
    events: usize,
    bytes: usize,
    /// The entries' share of the byte quota, held until they are in the log.
    permits: Vec<OwnedSemaphorePermit>,
}

impl AppendGroup {
    fn is_full(&self) -> bool {
        self.entries.len() >= MAX_GROUP_REQUESTS
            || self.events >= MAX_GROUP_EVENTS
            || self.bytes >= MAX_GROUP_BYTES
    }
}

impl Api {
    /// Stores the events, all or none. They count against `byte_quota` until they are in the log.
    pub async fn write(&self, events: Vec<Event>, byte_quota: &Quota) -> Result<Position> {
        let mut group = AppendGroup::default();
        self.add_entry(&mut group, events, byte_quota)?;
        let _overhead = byte_quota.take(WRITE_OVERHEAD_BYTES)?;
        let (mut positions, refusal) = self.append(group, byte_quota).await?;
        refusal.map(|()| positions.pop().unwrap_or_default())
    }

    /// Stores the requests in order, and sends the position of each to `positions`. Requests that
    /// arrive during an append are grouped into the next one. After an error, no later request is
    /// stored.
    pub async fn write_all(
        &self,
        requests: impl Stream<Item = Result<Vec<Event>>>,
        positions: &mpsc::Sender<Result<Position>>,
        byte_quota: &Quota,
    ) -> Result<()> {
        let mut requests = pin!(requests);
        let mut next = AppendGroup::default();
        // Set when the requests end or one fails. It is returned once `next` has been stored.
        let mut outcome = None;
        loop {
            while next.entries.is_empty() {
                if let Some(outcome) = outcome {
                    return outcome;
                }
                outcome = self.add_request(&mut next, requests.next().await, byte_quota);
            }
            let mut append = pin!(self.append(std::mem::take(&mut next), byte_quota).fuse());
            let (appended, refusal) = loop {
                tokio::select! {
                    biased;
                    appended = &mut append => break appended?,
                    request = requests.next(), if outcome.is_none() && !next.is_full() => {
                        outcome = self.add_request(&mut next, request, byte_quota);
                    }
                }
            };
            for position in appended {
                if positions.send_timeout(Ok(position), CALL_TIMEOUT).await.is_err() {
                    return Err(Reason::DeadlineExceeded.because("the client has stopped reading"));
                }
            }
            refusal?;
        }
    }

    /// Adds the next item of a stream to `group`. Returns the stream's outcome if this item ends it.
    fn add_request(
        &self,
        group: &mut AppendGroup,
        request: Option<Result<Vec<Event>>>,
        byte_quota: &Quota,
    ) -> Option<Result<()>> {
        let Some(request) = request else { return Some(Ok(())) };
        match request.and_then(|events| self.add_entry(group, events, byte_quota)) {
            Ok(()) => None,
            Err(error) => Some(Err(error)),
        }
    }

    /// Returns the positions of the entries up to the first that is refused, and that refusal.
    async fn append(
        &self,
        mut group: AppendGroup,
        byte_quota: &Quota,
    ) -> Result<(Vec<Position>, Result<()>)> {
        let refusal = self.admit_labels(&mut group).await;
        if group.entries.is_empty() {
            return Ok((Vec::new(), refusal));
        }
        self.log.require_format(group.format).await?;
        if let Some(throttle) = &self.throttle {
            throttle.admit(&self.pagerank, &self.liveness).await;
        }
        self.attach_removed_lists(&mut group, byte_quota).await;
        let positions = self.log.append(group.entries).await?;
        if let Some(throttle) = &self.throttle {
            throttle.record_write(positions.last().copied().unwrap_or_default(), group.events);
        }
        metrics::counter!("liverank_events_written_total").increment(group.events as u64);
        Ok((positions, refusal))
    }

    /// Cuts `group` off before the first entry that has too many new labels.
    async fn admit_labels(&self, group: &mut AppendGroup) -> Result<()> {
        if group.labels.is_empty() {
            return Ok(());
        }
        let labels: Vec<_> = group.labels.iter().flat_map(|(_, labels)| labels).collect();
        self.label_quota.refresh_for(labels.into_iter(), &*self.log, &self.social).await;
        for (index, labels) in &group.labels {
            if let Err(refusal) = self.label_quota.admit(labels) {
                group.entries.truncate(*index);
                group.removals.retain(|(earlier, _)| earlier < index);
                return Err(refusal);
            }
        }
        Ok(())
    }

    /// Spares the shards a scan for each removal, if the lists can be had at once. No write depends
    /// on that. A single shard owns every user, and never scans.
    async fn attach_removed_lists(&self, group: &mut AppendGroup, byte_quota: &Quota) {
        if group.removals.is_empty()
            || self.social.shards().count() == 1
            || !self.liveness.borrow().social
        {
            return;
        }
        let users: Vec<_> = group.removals.iter().flat_map(|(_, users)| users).copied().collect();
        let deadline = Instant::now() + REMOVED_LISTS_TIMEOUT;
        let Ok(mut lists) = self.social.removed_lists(&users, deadline).await else { return };
        // The lists must not be what fills the log.
        let mut room = self.log.usage().map_or(usize::MAX, |usage| usage.free_bytes as usize / 4);
        for (index, users) in &group.removals {
            let entry = &mut group.entries[*index];
            let with_lists = lists.attach(entry, users);
            let added_bytes = with_lists.len() - entry.len();
            if added_bytes <= room
                && let Ok(permit) = byte_quota.take(added_bytes)
            {
                room -= added_bytes;
                group.permits.push(permit);
                *entry = with_lists;
            }
        }
    }

    fn add_entry(
        &self,
        group: &mut AppendGroup,
        events: Vec<Event>,
        byte_quota: &Quota,
    ) -> Result<()> {
        check_at_most("events", events.len(), MAX_EVENTS)?;
        let mut entry = EntryBuilder::new(self.data_set);
        for (i, event) in events.iter().enumerate() {
            add_event(&mut entry, event)
                .map_err(|error| error.in_field(format_args!("events[{i}]")))?;
        }
        group.format = group.format.max(entry.format());
        let (removed, labels) = (entry.removed_users(), entry.labels());
        let entry = entry.finish(self.clock.now(self.log.now()), self.settings.time_window);
        group.permits.push(byte_quota.take(entry.len())?);
        group.events += events.len();
        group.bytes += entry.len();
        if !removed.is_empty() {
            group.removals.push((group.entries.len(), removed));
        }
        if !labels.is_empty() {
            group.labels.push((group.entries.len(), labels));
        }
        group.entries.push(entry);
        Ok(())
    }
}
