//! Section 4.2 and figure 1: whether edges arrive as a random permutation would.

use std::collections::BTreeMap;

use foldhash::HashMap;
use liverank_model::{Direction, Measure, Result};
use liverank_walks::ExactSolver;

use crate::{
    chart::{Chart, Scale},
    findings::{Findings, Table},
    history::History,
    statistics::{log_spaced, mean_of_groups},
    study::Study,
};

const SNAPSHOT_AT: f64 = 0.9;

/// Measurements of the follows that arrive after a snapshot.
struct Arrivals {
    /// The percentage of the changes that the snapshot has.
    percent: f64,
    /// m·π/outdeg for each follow, grouped by follower. m and outdeg are taken just after the
    /// follow.
    costs: Vec<Vec<f64>>,
    /// For each arriving edge, its follower's degree at the snapshot. Sorted.
    arriving_degrees: Vec<usize>,
    /// The same for each edge of the snapshot.
    existing_degrees: Vec<usize>,
}

impl Arrivals {
    fn of(history: &History, study: &Study) -> Self {
        let (snapshot, later) = history.split(SNAPSHOT_AT);
        let scores: HashMap<_, _> = ExactSolver::new(&snapshot, study.settings.reset)
            .global(Measure::PageRank)
            .into_iter()
            .collect();
        let degree = |user| snapshot.list(user, Direction::Following).len();
        let mut existing: Vec<_> = snapshot
            .users()
            .into_iter()
            .flat_map(|user| vec![degree(user); degree(user)])
            .collect();
        let (mut graph, mut edges) = (snapshot.clone(), existing.len() as f64);
        let (mut costs, mut arriving) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for &change in &later {
            graph.apply(change);
            edges += f64::from(change.growth());
            let follower = change.edge.follower;
            if change.growth() > 0
                && let Some(score) = scores.get(&follower)
            {
                let outdegree = graph.list(follower, Direction::Following).len() as f64;
                costs.entry(follower).or_default().push(edges * score / outdegree);
                arriving.push(degree(follower));
            }
        }
        existing.sort_unstable();
        arriving.sort_unstable();
        let (percent, costs) = (history.percent_before(&later), costs.into_values().collect());
        Self { percent, costs, arriving_degrees: arriving, existing_degrees: existing }
    }

    /// The paper's a(d) and e(d): the shares of arriving and of existing edges up to `degree`.
    fn shares_up_to(&self, degree: usize) -> [f64; 2] {
        [&self.arriving_degrees, &self.existing_degrees]
            .map(|degrees| degrees.partition_point(|&d| d <= degree) as f64 / degrees.len() as f64)
    }
}

impl Study<'_> {
    /// m·E[π/outdeg] and the two degree distributions, over the last tenth of the arrivals.
    pub fn arrivals(&self) -> Result<Findings> {
        let columns = [
            "arrival",
            "follows",
            "snapshot_at_percent",
            "m_pi_over_outdeg",
            "margin",
            "largest_gap_of_the_cdfs",
        ];
        let mut table =
            Table::new("The follows after the snapshot, without those of new users", &columns);
        let (shuffled, mut charts) = (self.history.shuffled(&mut self.random()), Vec::new());
        for (name, history) in
            [(self.history.order_name(), self.history), ("random order", &shuffled)]
        {
            self.report(name, charts.len(), 2);
            let arrivals = Arrivals::of(history, self);
            let largest = arrivals.existing_degrees.last().copied().unwrap_or(0);
            let gap = (0..=largest)
                .map(|degree| arrivals.shares_up_to(degree))
                .map(|[a, e]| (a - e).abs())
                .fold(f64::NAN, f64::max);
            let [mean, margin] = mean_of_groups(&arrivals.costs);
            let follows = arrivals.arriving_degrees.len();
            table.push([name.into(), follows.into()], [arrivals.percent, mean, margin, gap]);
            let mut chart = Chart::new(
                name,
                ("the follower's out-degree, d", Scale::Log),
                ("share of edges up to d", Scale::Linear),
            );
            for (i, label) in ["arriving edges", "existing edges"].into_iter().enumerate() {
                chart.line(
                    label,
                    log_spaced(1, largest, 15)
                        .into_iter()
                        .map(|d| (d as f64, arrivals.shares_up_to(d)[i])),
                );
            }
            charts.push(chart);
        }
        let mut notes = vec![
            "The theorems assume 1. The margin is that of a 95% confidence interval, over the followers.".to_owned(),
        ];
        if !self.history.has_times {
            notes.push("The file has no times (--time-column), so its own order stands in.".into());
        }
        Ok(Findings { notes, tables: vec![table], charts })
    }
}
