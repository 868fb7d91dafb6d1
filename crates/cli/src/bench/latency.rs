//! Measures latencies at a fixed arrival rate. Each call starts on time, whether or not the earlier
//! ones have been answered, so a stall shows in every call that it delays.

use std::time::{Duration, Instant};

use anyhow::Result;
use liverank_eval::{ExactTop, typical_users};
use liverank_model::{DataSet, UserKey};
use liverank_pagerank_store::PagerankStore;
use liverank_rpc::v1::{
    GetScoresRequest, Measure, RecommendRequest, RecommendResponse, Seed, WriteRequest,
};
use liverank_walks::{ExactSolver, Random};
use rand::SeedableRng;
use tokio::task::JoinSet;

use super::{runner::BenchRunner, workload::Workload};

/// How many different users the queries are made for.
const QUERY_USERS: usize = 100;

/// Starts `count` calls, `rate` per second. Returns their results and latencies, in order.
async fn call_at_rate<T: Send + 'static, F>(
    rate: f64,
    count: usize,
    mut call: impl FnMut(usize) -> F,
) -> Result<(Vec<T>, Vec<Duration>)>
where
    F: Future<Output = Result<T>> + Send + 'static,
{
    let (mut ticks, mut calls) =
        (tokio::time::interval(Duration::from_secs_f64(1.0 / rate)), JoinSet::new());
    for number in 0..count {
        ticks.tick().await;
        let (call, started) = (call(number), Instant::now());
        calls.spawn(async move { call.await.map(|result| (number, (result, started.elapsed()))) });
    }
    let mut done = calls.join_all().await.into_iter().collect::<Result<Vec<_>>>()?;
    done.sort_unstable_by_key(|call| call.0);
    Ok(done.into_iter().map(|call| call.1).unzip())
}

impl BenchRunner<'_> {
    /// Records the median and the 99th percentile, and returns the median.
    pub(super) fn record_latencies(&mut self, name: &str, mut times: Vec<Duration>) -> Duration {
        times.sort_unstable();
        let percentile =
            |percent: usize| times.get(times.len() * percent / 100).copied().unwrap_or_default();
        for p in [50, 99] {
            self.record(format!("{name}_p{p}_ms"), 1e3 * percentile(p).as_secs_f64());
        }
        percentile(50)
    }

    /// Unfollows the last `count` edges, but at most half of all, so that they can be followed
    /// again. Returns their indices.
    async fn unfollow_tail(
        &self,
        workload: &Workload,
        count: usize,
    ) -> Result<std::ops::Range<usize>> {
        let indices = workload.edges.len().saturating_sub(count).max(workload.edges.len() / 2)
            ..workload.edges.len();
        self.stream(workload.events(indices.clone(), false)).await?;
        Ok(indices)
    }

    pub(super) async fn freshness(&mut self, workload: &Workload) -> Result<()> {
        self.announce("single follows");
        let rate = self.options.write_rate;
        let indices = self.unfollow_tail(workload, (rate * self.options.seconds) as usize).await?;
        let call = |number| {
            let (client, index) = (self.client.clone(), indices.start + number);
            let (events, users) = (
                workload.events(index..index + 1, true).collect(),
                vec![workload.id(workload.edges[index].followee)],
            );
            async move {
                let started = Instant::now();
                let min_position = client
                    .message_of(client.graph().write(WriteRequest { events }).await)?
                    .position;
                let write_time = started.elapsed();
                client.message_of(
                    client
                        .ranks()
                        .get_scores(GetScoresRequest {
                            users,
                            measure: 0,
                            min_position,
                            refine: false,
                        })
                        .await,
                )?;
                Ok(write_time)
            }
        };
        let (write_times, freshness_times) = call_at_rate(rate.into(), indices.len(), call).await?;
        self.record_latencies("write", write_times);
        self.record_latencies("freshness", freshness_times);
        Ok(())
    }

    pub(super) fn query_users(&self, workload: &Workload) -> Result<Vec<UserKey>> {
        Ok(typical_users(
            workload.graph(),
            QUERY_USERS,
            &mut Random::seed_from_u64(self.options.seed),
        )?
        .0)
    }

    pub(super) fn top_100(&self, walk_length: u32) -> RecommendRequest {
        RecommendRequest {
            limit: 100,
            measure: self.options.measure.into(),
            walk_length,
            ..Default::default()
        }
    }

    /// Sends `request` for each of `users` in turn, at the query rate.
    pub(super) async fn recommend(
        &self,
        workload: &Workload,
        users: &[UserKey],
        request: RecommendRequest,
    ) -> Result<(Vec<RecommendResponse>, Vec<Duration>)> {
        let call = |number: usize| {
            let seeds = vec![Seed { user: workload.id(users[number % users.len()]), weight: 1.0 }];
            let request = RecommendRequest { seeds, ..request.clone() };
            let client = self.client.clone();
            async move { client.message_of(client.ranks().recommend(request).await) }
        };
        call_at_rate(
            self.options.query_rate.into(),
            (self.options.query_rate * self.options.seconds) as usize,
            call,
        )
        .await
    }

    /// Returns the median latency and the precision for each walk length.
    pub(super) async fn queries(&mut self, workload: &Workload) -> Result<Vec<(Duration, f64)>> {
        self.announce("solving for the exact answers");
        let (graph, users) = (workload.graph(), self.query_users(workload)?);
        let solver = ExactSolver::new(
            graph,
            PagerankStore::common_settings([self.client.status(0).await?.settings])?.reset,
        );
        let exact: Vec<_> =
            ExactTop::of_each(graph, &solver, self.options.measure.into(), &users).collect();
        let mut curve = Vec::new();
        for &length in &self.options.walk_lengths {
            let name = if length == 0 { "query".to_owned() } else { format!("query_{length}") };
            self.announce(&name.replace('_', " with a walk of "));
            let (responses, times) = self.recommend(workload, &users, self.top_100(length)).await?;
            let (mut precision, mut fetches) = (0.0, 0.0);
            for (response, exact) in responses.iter().zip(exact.iter().cycle()) {
                let list: Vec<_> = response
                    .recommendations
                    .iter()
                    .map(|entry| DataSet::LOCAL.key_of(&entry.user))
                    .collect();
                precision += exact.precision(&list) / responses.len() as f64;
                fetches +=
                    response.cost.unwrap_or_default().fetches as f64 / responses.len() as f64;
            }
            curve.push((self.record_latencies(&name, times), precision));
            self.record(format!("{name}_precision"), precision);
            self.record(format!("{name}_fetches"), fetches);
        }
        self.announce("blended top 10");
        let blend = RecommendRequest { measure: Measure::Blend.into(), ..Default::default() };
        let (_, times) = self.recommend(workload, &users, blend).await?;
        self.record_latencies("blend", times);
        Ok(curve)
    }

    pub(super) async fn busy_queries(&mut self, workload: &Workload) -> Result<()> {
        self.announce("queries while follows stream in");
        let (users, batch, rate) = (
            self.query_users(workload)?,
            usize::from(self.options.batch),
            self.options.follow_rate,
        );
        let indices =
            self.unfollow_tail(workload, rate as usize * self.options.seconds as usize).await?;
        let write = |number: usize| {
            let (client, events) = (
                self.client.clone(),
                workload.events(indices.clone().skip(number * batch).take(batch), true).collect(),
            );
            async move { client.message_of(client.graph().write(WriteRequest { events }).await) }
        };
        let writes =
            call_at_rate(f64::from(rate) / batch as f64, indices.len().div_ceil(batch), write);
        let (_, (_, mut times)) =
            tokio::try_join!(writes, self.recommend(workload, &users, self.top_100(0)))?;
        // A small graph runs out of edges to follow. Drop the queries that ran after the last
        // write.
        times.truncate((indices.len() * self.options.query_rate as usize).div_ceil(rate as usize));
        self.record_latencies("busy_query", times);
        self.client.current_status().await.map(drop)
    }
}
