//! Theorems 4 and 6, Proposition 5 and Example 1: the steps that repairs rewrite.

use foldhash::HashSet;
use liverank_model::{Chain, Edge, EdgeChange, Result, Strength, UserKey};
use liverank_walks::{MemoryGraph, Random, WalkStore};
use rand::seq::IndexedRandom;

use crate::{
    chart::{Chart, Scale},
    findings::{Findings, Table},
    statistics::log_spaced,
    study::Study,
};

/// A batch is at most the edges so far divided by this. Then hardly any walk is hit twice in a
/// batch, so it costs the same as its events would one by one.
const BATCH_DIVISOR: usize = 2000;
/// Power iteration is counted until its error has fallen to this.
const POWER_ITERATION_ERROR: f64 = 0.01;

/// The steps rewritten so far, by chain, after some number of events.
type Curve = Vec<(usize, [f64; 2])>;

impl Study<'_> {
    /// Steps rewritten against the paper's bounds, for each order of arrival.
    pub fn update_cost(&self) -> Result<Findings> {
        let (mut random, users) = (self.random(), self.history.graph.users());
        let edges = self.history.shuffled_edges(&mut random);
        let (n, m, reset) = (users.len() as f64, edges.len() as f64, self.settings.reset.get());
        let nr_over_epsilon_squared =
            |chain| n * f64::from(self.settings.walks_of(chain)) / reset.powi(2);
        let theorem_4 = |t: f64| nr_over_epsilon_squared(Chain::PageRank) * t.ln();
        let dirichlet_bound =
            |t: f64| nr_over_epsilon_squared(Chain::PageRank) * ((t + n) / n).ln();
        let theorem_6 = |t: f64| 16.0 * nr_over_epsilon_squared(Chain::Salsa) * t.ln();

        let mut empty = MemoryGraph::default();
        users.iter().for_each(|&user| empty.add_user(user));
        empty.take_changes();
        let real: Vec<_> = self.history.changes.iter().map(|&(_, change)| change).collect();
        let in_real_order =
            self.replay(self.history.order_name(), &empty, 0, &real, Chain::PageRank)?;
        let by_dirichlet = dirichlet(&users, &edges, &mut random).into_iter();
        let by_dirichlet: Vec<_> =
            by_dirichlet.map(|edge| EdgeChange::addition(edge, Strength::ONE)).collect();
        let by_dirichlet = self.replay("Dirichlet", &empty, 0, &by_dirichlet, Chain::PageRank)?;
        let shuffled =
            self.replay("random order", &empty, 0, &self.history.additions(&edges), Chain::Salsa)?;
        let tenth = self.history.removals(&edges[..edges.len().div_ceil(10)]);
        let unfollows =
            self.replay("unfollows", &self.history.graph, edges.len(), &tenth, Chain::PageRank)?;
        let proposition_5 = |t: f64| {
            (0..t as usize)
                .map(|gone| nr_over_epsilon_squared(Chain::PageRank) / (m - gone as f64))
                .sum()
        };

        let columns =
            ["arrival", "events", "steps", "bound", "share_of_bound", "steps_each_at_the_end"];
        let mut table = Table::new("Steps rewritten", &columns);
        let mut charts = ["PageRank's follows", "SALSA, and unfollows"].map(|title| {
            Chart::new(title, ("events", Scale::Log), ("steps rewritten so far", Scale::Log))
        });
        type Bound<'a> = (&'a str, &'a dyn Fn(f64) -> f64);
        let runs: [(&str, &Curve, Chain, Bound); 5] = [
            ("random order", &shuffled, Chain::PageRank, ("Theorem 4", &theorem_4)),
            (self.history.order_name(), &in_real_order, Chain::PageRank, ("", &theorem_4)),
            ("Dirichlet", &by_dirichlet, Chain::PageRank, ("its bound", &dirichlet_bound)),
            ("SALSA, random order", &shuffled, Chain::Salsa, ("Theorem 6", &theorem_6)),
            ("unfollows", &unfollows, Chain::PageRank, ("Proposition 5", &proposition_5)),
        ];
        for (index, (name, curve, chain, (bound_name, bound))) in runs.into_iter().enumerate() {
            let points: Vec<_> =
                curve.iter().map(|&(t, steps)| (t as f64, steps[chain as usize])).collect();
            if self.settings.walks_of(chain) == 0 {
                continue;
            }
            let Some((&(events, steps), earlier)) = points.split_last() else { continue };
            let (earlier_events, earlier_steps) = earlier.last().copied().unwrap_or_default();
            let counts = [events, steps, bound(events)].map(|number| (number as usize).into());
            table.push(
                [name.into()].into_iter().chain(counts),
                [steps / bound(events), (steps - earlier_steps) / (events - earlier_events)],
            );
            // The first three runs go on the first chart.
            let chart = &mut charts[index / 3];
            let shown = points.into_iter().filter(|&(events, _)| events > 1.0);
            chart.line(name, shown.clone());
            if !bound_name.is_empty() {
                chart.dashed(bound_name, shown.map(|(t, _)| (t, bound(t))));
            }
        }

        let mut others = Table::new(
            "Recomputing after each follow, calculated",
            &["method", "steps", "steps_each_at_the_end"],
        );
        let iterations = (POWER_ITERATION_ERROR.ln() / (1.0 - reset).ln()).ceil();
        let fresh = nr_over_epsilon_squared(Chain::PageRank) * reset;
        for (name, all, each) in [
            ("power iteration", iterations * m * (m + 1.0) / 2.0, iterations * m),
            ("fresh walks", fresh * m, fresh),
        ] {
            others.push([name.into(), (all as usize).into(), (each as usize).into()], []);
        }
        let (adversary, adversary_chart) = self.adversary(users.len())?;
        let notes = vec![
            format!(
                "All {n} users are there from the start, as in the theorems. Unfollows take a random tenth of the edges."
            ),
            format!(
                "Power iteration: {iterations} passes over the edges, for an error of {POWER_ITERATION_ERROR}."
            ),
        ];
        Ok(Findings {
            notes,
            tables: vec![table, others, adversary],
            charts: charts.into_iter().chain([adversary_chart]).collect(),
        })
    }

    /// Applies `changes` to `start`, which has `edges` edges. SALSA is kept only for `Chain::Salsa`.
    fn replay(
        &self,
        name: &str,
        start: &MemoryGraph,
        edges: usize,
        changes: &[EdgeChange],
        chain: Chain,
    ) -> Result<Curve> {
        let settings =
            if chain == Chain::Salsa { self.settings } else { self.settings.only(chain) };
        let (mut store, mut graph) = (self.grow(start, settings, 0)?.store, start.clone());
        let (mut done, mut curve) = (0, Curve::new());
        for checkpoint in
            log_spaced(1, changes.len() * 9 / 10, 8).into_iter().chain([changes.len()])
        {
            while done < checkpoint {
                self.report(name, done, changes.len());
                let next = checkpoint.min(done + 1 + (edges + done) / BATCH_DIVISOR);
                changes[done..next].iter().for_each(|&change| graph.apply(change));
                store.repair(&graph.take_changes(), &graph, || ())?;
                done = next;
            }
            curve.push((done, steps_of(&store)));
        }
        Ok(curve)
    }

    /// Example 1: the cost of the one edge from u to v₁, as the graph grows.
    fn adversary(&self, users: usize) -> Result<(Table, Chart)> {
        let mut table = Table::new(
            "Steps rewritten by the adversary's one edge",
            &["users", "edge_comes_last", "edge_is_first_of_u", "bound_in_random_order"],
        );
        let (mut as_first, mut as_last, mut bounds) = (Vec::new(), Vec::new(), Vec::new());
        for size in log_spaced(30, (users / 3).clamp(300, 30_000), 2) {
            self.report("the adversary", size, users / 3);
            let (last, first) = (
                self.adversary_steps(size as u64, true)?,
                self.adversary_steps(size as u64, false)?,
            );
            // Theorem 4's nR/(tε²) for the t-th edge, on the smaller of the two graphs.
            let (n, t) = ((3 * size + 1) as f64, (5 * size + 1) as f64);
            let bound =
                n * f64::from(self.settings.walks) / (t * self.settings.reset.get().powi(2));
            table.push([n, last, first, bound].map(|count| (count as usize).into()), []);
            as_first.push((n, first));
            as_last.push((n, last));
            bounds.push((n, bound));
        }
        let mut chart =
            Chart::new("One edge of Example 1", ("users", Scale::Log), ("steps", Scale::Log));
        chart.line("it is u's first edge", as_first);
        chart.line("it comes last", as_last);
        chart.dashed("bound in random order", bounds);
        Ok((table, chart))
    }

    fn adversary_steps(&self, size: u64, u_follows_the_x: bool) -> Result<f64> {
        let edge =
            |follower, followee| Edge { follower: UserKey(follower), followee: UserKey(followee) };
        let (u, v_1) = (3 * size, 0);
        let edges = (0..size).flat_map(|v| {
            let (x, y) = (size + v, 2 * size + v);
            let always =
                [edge(v, (v + 1) % size), edge(v, u), edge(x, u), edge(v_1, y), edge(y, v_1)];
            always.into_iter().chain(u_follows_the_x.then(|| edge(u, x)))
        });
        let mut graph = MemoryGraph::from_edges(edges);
        let mut store = self.grow(&graph, self.settings.only(Chain::PageRank), size)?.store;
        graph.follow(edge(u, v_1));
        Ok(store.repair(&graph.take_changes(), &graph, || ())?.steps_rewritten as f64)
    }
}

fn steps_of(store: &WalkStore) -> [f64; 2] {
    let work = store.walks().read().work();
    [work.steps_rewritten, work.salsa_steps_rewritten].map(|steps| steps as f64)
}

/// The paper's Dirichlet model: keeps each edge's followee, and draws its follower in proportion to
/// 1 + their out-degree so far. Duplicate edges are dropped.
fn dirichlet(users: &[UserKey], edges: &[Edge], random: &mut Random) -> Vec<Edge> {
    let (mut urn, mut seen) = (users.to_vec(), HashSet::default());
    let mut drawn = Vec::new();
    for &Edge { followee, .. } in edges {
        let Some(&follower) = urn.choose(random) else { break };
        let edge = Edge { follower, followee };
        if seen.insert(edge) {
            urn.push(follower);
            drawn.push(edge);
        }
    }
    drawn
}
