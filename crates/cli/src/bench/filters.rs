//! Measures what labels and hides add to a query.

use anyhow::Result;
use liverank_model::UserKey;
use liverank_rpc::v1::{Edge, LabelFilter, Labels, RecommendRequest, event::Kind};
use liverank_walks::Random;
use rand::{RngExt, SeedableRng, seq::SliceRandom};

use super::{runner::BenchRunner, workload::Workload};

const HIDING_SEEDS: usize = 10;
const HIDES_PER_SEED: usize = 100_000;

impl BenchRunner<'_> {
    /// Each figure comes with that of the same seeds without a filter and without hides.
    pub(super) async fn filters(&mut self, workload: &Workload) -> Result<()> {
        self.announce("queries with a filter");
        let (seeds, mut users) = (self.query_users(workload)?, workload.graph().users());
        let mut random = Random::seed_from_u64(self.options.seed);
        let mut labels = |&user| {
            let labels = vec![if random.random() { "half:a" } else { "half:b" }.into()];
            Kind::SetLabels(Labels { user: workload.id(user), labels }).into()
        };
        self.stream(users.iter().map(&mut labels).collect::<Vec<_>>().into_iter()).await?;
        let filter = Some(LabelFilter { all_of: vec!["half:a".into()], ..Default::default() });
        self.time_queries("unfiltered_query", workload, &seeds, None).await?;
        self.time_queries("filtered_query", workload, &seeds, filter).await?;

        self.announce("queries of seeds with hides");
        let seeds = &seeds[..HIDING_SEEDS.min(seeds.len())];
        self.time_queries("query_before_hides", workload, seeds, None).await?;
        for &seed in seeds {
            // A seed hides at most half of the graph. Any further hides are of unknown users.
            users.shuffle(&mut random);
            let known = users[..users.len() / 2].iter().map(|&user| workload.id(user));
            let hidden = known.chain((0..).map(|number| format!("unknown-{number}")));
            let hides = hidden
                .take(HIDES_PER_SEED)
                .map(|other| Kind::Hide(Edge::new(workload.id(seed), other)).into());
            self.stream(hides.collect::<Vec<_>>().into_iter()).await?;
        }
        self.time_queries("query_with_hides", workload, seeds, None).await
    }

    async fn time_queries(
        &mut self,
        name: &str,
        workload: &Workload,
        seeds: &[UserKey],
        filter: Option<LabelFilter>,
    ) -> Result<()> {
        let request = RecommendRequest { filter, ..self.top_100(0) };
        let (_, times) = self.recommend(workload, seeds, request).await?;
        self.record_latencies(name, times);
        Ok(())
    }
}
