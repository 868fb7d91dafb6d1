//! Theorem 1: the estimate concentrates around PageRank as R grows. Repairs must not change that.

use liverank_model::{Measure, Result};
use liverank_walks::{ExactSolver, WalkSettings, WalkStore};

use crate::{
    audit::l1_error,
    chart::{Chart, Scale},
    findings::{Findings, Table},
    study::Study,
};

const WALKS: [u32; 6] = [1, 2, 5, 10, 20, 40];
const BATCHES: usize = 100;

impl Study<'_> {
    /// The L1 error for several R, with fresh walks and after removing and restoring a third of the
    /// edges.
    pub fn accuracy(&self, measure: Measure) -> Result<Findings> {
        let exact = ExactSolver::new(&self.history.graph, self.settings.reset).global(measure);
        let edges = self.history.shuffled_edges(&mut self.random());
        let third = &edges[..edges.len().div_ceil(3)];
        let churn = [self.history.removals(third), self.history.additions(third)].concat();
        let error = |store: &WalkStore| l1_error(&store.walks().read(), measure, &exact);

        let mut table =
            Table::new("L1 distance from power iteration", &["walks", "fresh", "after_churn"]);
        let (mut fresh_errors, mut churned_errors) = (Vec::new(), Vec::new());
        for walks in WALKS {
            let settings =
                WalkSettings { walks, salsa_walks: walks, ..self.settings }.only(measure.chain());
            let mut store = self.grow(&self.history.graph, settings, walks.into())?.store;
            let (fresh, mut graph) = (error(&store), self.history.graph.clone());
            for (done, batch) in churn.chunks(churn.len().div_ceil(BATCHES)).enumerate() {
                self.report(&format!("churn with R = {walks}"), done, BATCHES);
                batch.iter().for_each(|&change| graph.apply(change));
                store.repair(&graph.take_changes(), &graph, || ())?;
            }
            fresh_errors.push((f64::from(walks), fresh));
            churned_errors.push((f64::from(walks), error(&store)));
            table.push([walks.into()], [fresh, error(&store)]);
        }
        let mut chart = Chart::new(
            "Error of the global scores",
            ("walks for each user, R", Scale::Log),
            ("L1 distance", Scale::Log),
        );
        let (_, error_of_one_walk) = fresh_errors[0];
        chart.line("fresh walks", fresh_errors);
        chart.dashed(
            "falling as 1/√R",
            WALKS.map(f64::from).map(|r| (r, error_of_one_walk / r.sqrt())),
        );
        chart.line("after churn", churned_errors);
        let notes = vec![format!(
            "Churn: {} random edges are unfollowed, and followed again.",
            third.len()
        )];
        Ok(Findings { notes, tables: vec![table], charts: vec![chart] })
    }
}
