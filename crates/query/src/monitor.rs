//! Watches the stores in the background, so that no write has to find out that one is down.

use std::{convert::Infallible, time::Instant};

use liverank_model::{Position, Wait};
use liverank_rpc::timeouts::{STORE_CALL_TIMEOUT, STORE_PROBE_INTERVAL};

use crate::Api;

impl Api {
    /// Probes the stores until it is dropped. Without it, they count as live.
    pub async fn monitor(&self) -> Infallible {
        let wait =
            || Wait { min_position: Position(0), deadline: Instant::now() + STORE_CALL_TIMEOUT };
        let social = async {
            loop {
                let condition = self.social.condition(wait()).await;
                let is_live = condition.is_ok_and(|condition| !condition.is_cut_off);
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
        tokio::select! { never = social => never, never = pagerank => never }
    }
}
