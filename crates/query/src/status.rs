//! The state of the whole service, and of each replica.

use std::time::Instant;

use futures::future::join_all;
use liverank_model::{Position, Reason, Result, Wait};
use liverank_pagerank_store::{PagerankShard, PagerankStore};
use liverank_rpc::{
    internal::{CountListsRequest, CountWalksRequest, Memory, Origin},
    scatter::{Answer, Shards},
    timeouts::{REPLICA_STATUS_TIMEOUT, STORE_CALL_TIMEOUT},
    v1::{self, GetStatusRequest, GetStatusResponse, Replica},
};
use liverank_social_store::SocialShard;

use crate::Api;

/// What a replica says of itself.
struct Report {
    origin: Origin,
    users: u64,
    entries: u64,
    memory: Memory,
    settings: Option<v1::WalkSettings>,
}

type Survey = Vec<(Replica, Result<Report>)>;

impl Api {
    /// Answers `GetStatus`.
    pub async fn get_status(
        &self,
        request: GetStatusRequest,
        wait: Wait,
    ) -> Result<GetStatusResponse> {
        let totals = self.totals(wait).await;
        if !request.list_replicas {
            let totals = totals?;
            return Ok(GetStatusResponse { log_position: self.log.end().await?.0, ..totals });
        }
        let survey = self.survey().await;
        let end = self.log.end().await;
        let log_position = end.as_ref().map_or(0, |end| end.0);
        let replicas = survey.into_iter().map(|(replica, report)| match report {
            Ok(report) if end.is_ok() && report.origin.position > log_position => Replica {
                fault: format!("it is at {}, beyond the end of the log", report.origin.position),
                ..replica
            },
            Ok(Report { origin: Origin { position, .. }, users, entries, memory, .. }) => Replica {
                position,
                lag: log_position.saturating_sub(position),
                users,
                entries,
                memory_bytes: memory.bytes,
                peak_memory_bytes: memory.peak_bytes,
                ..replica
            },
            Err(error) => Replica { fault: error.to_string(), ..replica },
        });
        let totals = end.clone().and(totals);
        let totals = totals
            .unwrap_or_else(|e| GetStatusResponse { fault: e.to_string(), ..Default::default() });
        Ok(GetStatusResponse { log_position, replicas: replicas.collect(), ..totals })
    }

    async fn totals(&self, wait: Wait) -> Result<GetStatusResponse> {
        let ((counts, social), (summary, walks)) =
            tokio::try_join!(self.social.counts(wait), self.pagerank.summary(wait))?;
        Ok(GetStatusResponse {
            users: counts.users,
            edges: counts.edges,
            applied_position: social.min(walks).0,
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
        for (Replica { store, shard, address, .. }, report) in self.survey().await {
            match report {
                Ok(report) => settings.extend(report.settings.map(Some)),
                Err(error)
                    if error.reason().is_retryable() || error.reason() == Reason::Internal => {}
                Err(error) => {
                    return Err(error.at(format_args!("{store} shard {shard} at {address}")));
                }
            }
        }
        if !settings.is_empty() {
            PagerankStore::agree(settings)?;
        }
        let min_position: Position = self.log.end().await?;
        self.totals(Wait { min_position, deadline: Instant::now() + STORE_CALL_TIMEOUT })
            .await
            .map(drop)
    }

    async fn survey(&self) -> Survey {
        let deadline = Instant::now() + REPLICA_STATUS_TIMEOUT;
        let social = async |shard: &dyn SocialShard| {
            let answer = shard
                .count_lists(CountListsRequest { min_position: 0, with_memory: true }, deadline)
                .await?;
            let entries = answer.following + answer.followers;
            Ok(Report {
                origin: answer.origin(),
                users: answer.users,
                entries,
                memory: answer.memory.unwrap_or_default(),
                settings: None,
            })
        };
        let pagerank = async |shard: &dyn PagerankShard| {
            let answer = shard
                .count_walks(CountWalksRequest { min_position: 0, with_memory: true }, deadline)
                .await?;
            let (users, entries) = (answer.own_users, answer.slots);
            Ok(Report {
                origin: answer.origin(),
                users,
                entries,
                memory: answer.memory.unwrap_or_default(),
                settings: answer.settings,
            })
        };
        let (mut lists, mut walks) = (Vec::new(), Vec::new());
        for (index, address, replica) in self.social.shards().replicas(SocialShard::replicas) {
            lists.push(async move {
                row(self.social.shards(), index, address, social(&*replica).await)
            });
        }
        for (index, address, replica) in self.pagerank.shards().replicas(PagerankShard::replicas) {
            walks.push(async move {
                row(self.pagerank.shards(), index, address, pagerank(&*replica).await)
            });
        }
        let (mut survey, walks) = tokio::join!(join_all(lists), join_all(walks));
        survey.extend(walks);
        survey
    }
}

fn row<S: ?Sized>(
    shards: &Shards<S>,
    index: usize,
    address: String,
    report: Result<Report>,
) -> (Replica, Result<Report>) {
    let (store, shard) = (shards.store().to_owned(), format!("{index}/{}", shards.count()));
    let report = report.and_then(|report| shards.check(index, report.origin).map(|()| report));
    (Replica { store, shard, address, ..Replica::default() }, report)
}
