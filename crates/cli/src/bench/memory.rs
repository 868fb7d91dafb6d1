//! Measures the memory of each store, once it has stopped changing. After a burst of writes, the
//! PageRank Store builds its index again, and an earlier reading would leave that out.

use std::time::Duration;

use anyhow::Result;

use super::runner::BenchRunner;

/// Longer than the PageRank Store waits before it begins the index.
const PAUSE_BETWEEN_READINGS: Duration = Duration::from_secs(2);
/// A server that others write to may never come to rest.
const MAX_READINGS: usize = 60;

impl BenchRunner<'_> {
    pub(super) async fn memory(&mut self) -> Result<()> {
        self.announce("waiting for the memory to settle");
        let mut replicas = self.client.status_with_replicas().await?.replicas;
        for _ in 1..MAX_READINGS {
            tokio::time::sleep(PAUSE_BETWEEN_READINGS).await;
            let later = self.client.status_with_replicas().await?.replicas;
            let earlier = std::mem::replace(&mut replicas, later);
            let mut pairs = earlier.iter().zip(&replicas);
            // A fall is no sign of rest: the store returns free memory just as it begins the index.
            if pairs.all(|(old, new)| {
                new.memory_bytes.abs_diff(old.memory_bytes) <= old.memory_bytes / 200
            }) {
                break;
            }
        }
        for replica in replicas {
            let name = if replica.address.is_empty() {
                String::new()
            } else {
                format!("{}_{}_{}_", replica.store, replica.shard, replica.address)
            };
            self.record(format!("{name}memory_mb"), replica.memory_bytes as f64 / 1e6);
            self.record(format!("{name}peak_memory_mb"), replica.peak_memory_bytes as f64 / 1e6);
        }
        Ok(())
    }
}
