//! Watches the stores and the clocks in the background, so that no write has to find out that a
//! store is down.

use std::{
    convert::Infallible,
    time::{Duration, Instant, SystemTime},
};

use liverank_model::{Position, Wait};
use liverank_rpc::timeouts::{STORE_CALL_TIMEOUT, STORE_PROBE_INTERVAL};
use liverank_social_store::GraphSummary;

use crate::Api;

const DAY: Duration = Duration::from_secs(24 * 3600);
const MAX_UNREPORTED_SKEW: Duration = Duration::from_secs(60);

impl Api {
    /// Probes the stores until it is dropped. Without it, they count as live.
    pub async fn monitor(&self) -> Infallible {
        let wait =
            || Wait { min_position: Position(0), deadline: Instant::now() + STORE_CALL_TIMEOUT };
        let social = async {
            let mut is_first_answer = true;
            loop {
                let summary = self.social.summary(wait()).await;
                if let Ok((GraphSummary { clock_ms, .. }, _)) = summary {
                    let last_write =
                        SystemTime::UNIX_EPOCH + Duration::from_millis(clock_ms.max(0) as u64);
                    self.clock.observe(last_write);
                    if std::mem::take(&mut is_first_answer) && clock_ms > 0 {
                        self.warn_of_long_gap(last_write);
                    }
                }
                let is_live = summary.is_ok_and(|(summary, _)| !summary.is_cut_off);
                self.liveness.send_modify(|liveness| liveness.social = is_live);
                tokio::time::sleep(STORE_PROBE_INTERVAL).await;
            }
        };
        let pagerank = async {
            loop {
                let summary = self.pagerank.summary(wait()).await;
                let is_live = summary.is_ok_and(|(summary, _)| !summary.is_cut_off);
                self.liveness.send_modify(|liveness| liveness.pagerank = is_live);
                tokio::time::sleep(STORE_PROBE_INTERVAL).await;
            }
        };
        tokio::select! { never = social => never, never = pagerank => never, never = self.watch_log() => never }
    }

    /// A start after a long pause cannot be told from a start with a clock that is ahead.
    fn warn_of_long_gap(&self, last_write: SystemTime) {
        let gap = self.clock.now(self.log.now()).duration_since(last_write).unwrap_or_default();
        if gap > self.settings.time_window.max(DAY) {
            tracing::warn!(
                "the last write was {} days ago by this clock, so the next one expires every remembered time; if the clock is wrong, set it and restart first",
                gap.as_secs() / DAY.as_secs()
            );
        }
    }

    /// Keeps what the log knows of its size and its clock fresh, and warns of a skew.
    async fn watch_log(&self) -> Infallible {
        let mut was_skewed = false;
        loop {
            _ = self.log.end().await;
            let skew = SystemTime::now()
                .duration_since(self.log.now())
                .unwrap_or_else(|behind| behind.duration());
            let is_skewed = skew > MAX_UNREPORTED_SKEW;
            if is_skewed && !was_skewed {
                tracing::warn!(
                    "this machine's clock and the log's differ by {} seconds; writes take the earlier",
                    skew.as_secs()
                );
            }
            was_skewed = is_skewed;
            tokio::time::sleep(STORE_PROBE_INTERVAL).await;
        }
    }
}
