//! Bounds the number of distinct labels.
//!
//! A write can only be refused before it is in the log, and no shard sees the labels of another's users.
//! So each query service keeps the labels that it knows to be in use. It asks the shards only for a write
//! with another label. Writes at the same moment, or while a shard is down, may exceed the bound.

use std::time::Instant;

use foldhash::HashSet;
use liverank_log::Log;
use liverank_model::{Label, MAX_DISTINCT_LABELS, Result, Wait};
use liverank_rpc::timeouts::{LABELS_IN_USE_MAX_AGE, LABELS_IN_USE_TIMEOUT};
use liverank_social_store::SocialStore;
use parking_lot::Mutex;

use crate::limits::invalid_field;

#[derive(Default)]
pub(crate) struct LabelQuota(Mutex<LabelsInUse>);

#[derive(Default)]
struct LabelsInUse {
    /// As the shards last had them, and those that were admitted since.
    labels: HashSet<Label>,
    asked_at: Option<Instant>,
}

impl LabelsInUse {
    fn count_new<'a>(&self, labels: impl Iterator<Item = &'a Label>) -> usize {
        labels.filter(|label| !self.labels.contains(label)).collect::<HashSet<_>>().len()
    }
}

impl LabelQuota {
    /// Call this with the labels of all the writes of an append, before each is admitted. It reads the
    /// labels in use, if some are new and what it knows is old or would leave no room for them.
    pub(crate) async fn refresh_for<'a>(
        &self,
        labels: impl Iterator<Item = &'a Label>,
        log: &dyn Log,
        social: &SocialStore,
    ) {
        {
            let mut known = self.0.lock();
            let new = known.count_new(labels);
            let is_recent = known.asked_at.is_some_and(|at| at.elapsed() < LABELS_IN_USE_MAX_AGE);
            if new == 0 || (is_recent && known.labels.len() + new <= MAX_DISTINCT_LABELS) {
                return;
            }
            known.asked_at = Some(Instant::now());
        }
        let deadline = Instant::now() + LABELS_IN_USE_TIMEOUT;
        let read = async {
            social.distinct_labels(Wait { min_position: log.end().await?, deadline }).await
        };
        if let Ok(Ok(labels)) = tokio::time::timeout_at(deadline.into(), read).await {
            self.0.lock().labels = labels;
        }
    }

    /// Takes note of the labels of one write, or refuses it.
    pub(crate) fn admit(&self, labels: &[Label]) -> Result<()> {
        let mut known = self.0.lock();
        let (in_use, new) = (known.labels.len(), known.count_new(labels.iter()));
        if new > 0 && in_use + new > MAX_DISTINCT_LABELS {
            return Err(invalid_field(
                "events",
                format_args!(
                    "{in_use} distinct labels are in use, and {new} more are above the maximum of {MAX_DISTINCT_LABELS}"
                ),
            ));
        }
        known.labels.extend(labels.iter().cloned());
        Ok(())
    }
}
