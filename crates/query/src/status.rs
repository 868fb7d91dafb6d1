//! Reports the status of the whole service and of each replica, and checks that the stores agree.

use std::time::Instant;

use futures::future::join_all;
use liverank_model::{Format, Position, Reason, Result, Wait};
use liverank_pagerank_store::{PagerankShard, PagerankStore};
use liverank_rpc::{
    internal::{CountListsRequest, CountWalksRequest, Memory, Origin},
    scatter::{Answer, Shards},
    timeouts::{REPLICA_STATUS_TIMEOUT, STORE_CALL_TIMEOUT},
    v1::{self, GetStatusRequest, GetStatusResponse, Replica},
};
use liverank_social_store::SocialShard;

use crate::Api;

/// A replica's own account of its position, size and settings.
struct ReplicaReport {
    origin: Origin,
    users: u64,
    entries: u64,
    memory: Memory,
    settings: Option<v1::WalkSettings>,
}

/// Each replica's store, shard and address, with its report or the reason why there is none.
type ReplicaReports = Vec<(Replica, Result<ReplicaReport>)>;

impl Api {
    /// Answers `GetStatus`.
    pub async fn get_status(
        &self,
        request: GetStatusRequest,
        wait: Wait,
    ) -> Result<GetStatusResponse> {
        let (totals, data_set) = (self.totals(wait).await, self.data_set.to_string());
        if !request.list_replicas {
            let totals = totals?;
            return Ok(GetStatusResponse {
                log_position: self.log.end().await?.0,
                data_set,
                ..totals
            });
        }
        let reports = self.poll_replicas().await;
        let end = self.log.end().await;
        let log_position = end.as_ref().map_or(0, |end| end.0);
        let replicas = reports.into_iter().map(|(replica, report)| match report {
            Ok(report) if end.is_ok() && report.origin.position > log_position => Replica {
                fault: format!("it is at {}, beyond the end of the log", report.origin.position),
                ..replica
            },
            Ok(ReplicaReport {
                origin: Origin { position, is_cut_off, .. },
                users,
                entries,
                memory,
                ..
            }) => Replica {
                position,
                fault: if is_cut_off {
                    "it is cut off from new writes".into()
                } else {
                    String::new()
                },
                lag: log_position.saturating_sub(position),
                users,
                entries,
                memory_bytes: memory.bytes,
                peak_memory_bytes: memory.peak_bytes,
                ..replica
            },
            Err(error) => Replica { fault: error.to_string(), ..replica },
        });
        let totals = match end.clone().and(totals) {
            Ok(totals) => totals,
            Err(error) => GetStatusResponse { fault: error.to_string(), ..Default::default() },
        };
        Ok(GetStatusResponse { log_position, replicas: replicas.collect(), data_set, ..totals })
    }

    async fn totals(&self, wait: Wait) -> Result<GetStatusResponse> {
        let ((graph, social_position), (summary, walks_position)) =
            tokio::try_join!(self.social.summary(wait), self.pagerank.summary(wait))?;
        Ok(GetStatusResponse {
            users: graph.users,
            edges: graph.edges,
            applied_position: social_position.min(walks_position).0,
            work: Some(summary.work),
            settings: Some(v1::WalkSettings {
                reset_probability: summary.settings.reset.get(),
                walks: summary.settings.walks,
                salsa_walks: summary.settings.salsa_walks,
            }),
            ..Default::default()
        })
    }

    /// Succeeds once every shard has caught up with the log. Fails with [`Reason::Mismatch`] if any
    /// replica that answers disagrees on the layout, the data set or the settings of its walks.
    pub async fn check_stores(&self) -> Result<()> {
        let mut settings = Vec::new();
        for (Replica { store, shard, address, .. }, report) in self.poll_replicas().await {
            match report {
                Ok(report) => settings.extend(report.settings),
                // A replica that is down or failing is no evidence of a mismatch.
                Err(error)
                    if error.reason().is_retryable() || error.reason() == Reason::Internal => {}
                Err(error) => {
                    return Err(error.at(format_args!("{store} shard {shard} at {address}")));
                }
            }
        }
        if !settings.is_empty() {
            PagerankStore::common_settings(settings.into_iter().map(Some))?;
        }
        let min_position: Position = self.log.end().await?;
        self.totals(Wait { min_position, deadline: Instant::now() + STORE_CALL_TIMEOUT })
            .await
            .map(drop)
    }

    /// Fails unless every replica of both stores answers, and understands `format`.
    pub async fn check_stores_understand(&self, format: Format) -> Result<()> {
        for (Replica { store, shard, address, .. }, report) in self.poll_replicas().await {
            let place = &format!("{store} shard {shard} at {address}");
            let newest =
                Format::from_field(report.map_err(|error| error.at(place))?.origin.newest_format);
            if newest < format {
                return Err(Reason::Mismatch.because(format!(
                    "{place} reads up to format {newest}; run this release there first"
                )));
            }
        }
        Ok(())
    }

    /// Asks every replica of both stores for its report, in parallel.
    async fn poll_replicas(&self) -> ReplicaReports {
        let deadline = Instant::now() + REPLICA_STATUS_TIMEOUT;
        let ask_social = async |shard: &dyn SocialShard| {
            let answer = shard
                .count_lists(CountListsRequest { min_position: 0, with_memory: true }, deadline)
                .await?;
            let entries = answer.following + answer.followers;
            Ok(ReplicaReport {
                origin: answer.origin(),
                users: answer.users,
                entries,
                memory: answer.memory.unwrap_or_default(),
                settings: None,
            })
        };
        let ask_pagerank = async |shard: &dyn PagerankShard| {
            let answer = shard
                .count_walks(CountWalksRequest { min_position: 0, with_memory: true }, deadline)
                .await?;
            let (users, entries) = (answer.own_users, answer.slots);
            Ok(ReplicaReport {
                origin: answer.origin(),
                users,
                entries,
                memory: answer.memory.unwrap_or_default(),
                settings: answer.settings,
            })
        };
        let (mut social_calls, mut pagerank_calls) = (Vec::new(), Vec::new());
        for (index, address, replica) in self.social.shards().replicas(SocialShard::replicas) {
            social_calls.push(async move {
                checked_report(self.social.shards(), index, address, ask_social(&*replica).await)
            });
        }
        for (index, address, replica) in self.pagerank.shards().replicas(PagerankShard::replicas) {
            pagerank_calls.push(async move {
                checked_report(
                    self.pagerank.shards(),
                    index,
                    address,
                    ask_pagerank(&*replica).await,
                )
            });
        }
        let (mut reports, pagerank_reports) =
            tokio::join!(join_all(social_calls), join_all(pagerank_calls));
        reports.extend(pagerank_reports);
        reports
    }
}

/// Labels a report with its replica. A report from the wrong shard or data set becomes an error.
fn checked_report<S: ?Sized>(
    shards: &Shards<S>,
    index: usize,
    address: String,
    report: Result<ReplicaReport>,
) -> (Replica, Result<ReplicaReport>) {
    let (store, shard) = (shards.store().to_owned(), format!("{index}/{}", shards.count()));
    let report = report.and_then(|report| shards.check(index, report.origin).map(|()| report));
    (Replica { store, shard, address, ..Replica::default() }, report)
}
