//! Section 4.3 and figures 2 to 4: whether the i-th largest score falls as a power of i.

use liverank_model::{Direction, Measure, Result, UserKey};
use liverank_walks::ExactSolver;

use crate::{
    chart::{Chart, Scale},
    findings::{Findings, Table},
    statistics::{exponent, log_spaced, mean, standard_deviation},
    study::{Study, typical_users},
};

const USERS_SHOWN: usize = 6;

/// A vector's values by rank, thinned for a chart, and its exponent.
pub(crate) struct PowerLawFit {
    points: Vec<(f64, f64)>,
    pub(crate) exponent: f64,
}

impl PowerLawFit {
    fn of(values: impl IntoIterator<Item = (UserKey, f64)>, first: usize, last: usize) -> Self {
        let mut values: Vec<_> =
            values.into_iter().map(|(_, value)| value).filter(|&value| value > 0.0).collect();
        values.sort_unstable_by(|a, b| b.total_cmp(a));
        let points =
            log_spaced(1, values.len(), 15).into_iter().map(|rank| (rank as f64, values[rank - 1]));
        Self { points: points.collect(), exponent: exponent(&values, first, last) }
    }
}

impl Study<'_> {
    /// Fits each user's exact personalized PageRank from rank 2f to 20f, where f is how many they
    /// follow.
    pub(crate) fn personalized_fits(
        &self,
        solver: &ExactSolver,
        users: &[UserKey],
    ) -> Vec<PowerLawFit> {
        let fits =
            users.iter().zip(solver.for_each_seed(Measure::PageRank, users)).enumerate().map(
                |(done, (&user, scores))| {
                    self.report("exact personalized PageRank", done, users.len());
                    let followees = self.history.graph.list(user, Direction::Following).len();
                    PowerLawFit::of(scores, 2 * followees, 20 * followees)
                },
            );
        fits.collect()
    }

    /// The exponents of in-degree, PageRank and personalized PageRank.
    pub fn power_law(&self) -> Result<Findings> {
        let graph = &self.history.graph;
        let (solver, all) = (ExactSolver::new(graph, self.settings.reset), graph.users());
        let (users, selection_note) = typical_users(graph, self.users, &mut self.random())?;
        let (first, last) = if all.len() >= 1000 { (10, all.len() / 10) } else { (1, all.len()) };
        let followers = |&user: &UserKey| graph.list(user, Direction::Followers).len() as f64;
        let edges: f64 = all.iter().map(followers).sum();
        let global = [
            (
                "in-degree",
                PowerLawFit::of(
                    all.iter().map(|user| (*user, followers(user) / edges)),
                    first,
                    last,
                ),
            ),
            ("PageRank", PowerLawFit::of(solver.global(Measure::PageRank), first, last)),
        ];
        let fits = self.personalized_fits(&solver, &users);
        let mut exponents: Vec<_> =
            fits.iter().map(|fit| fit.exponent).filter(|exponent| exponent.is_finite()).collect();
        exponents.sort_unstable_by(f64::total_cmp);

        let mut table = Table::new(
            "Exponents of the value by its rank",
            &["vector", "exponent", "standard_deviation", "share_above_1"],
        );
        let by_rank = |title| Chart::new(title, ("rank", Scale::Log), ("share", Scale::Log));
        let mut charts = [by_rank("Global"), by_rank("Personalized PageRank of some users")];
        for (name, fit) in global {
            table.push([name.into()], [fit.exponent, f64::NAN, f64::NAN]);
            charts[0].line(name, fit.points);
        }
        let above_1 = exponents.iter().filter(|&&exponent| exponent > 1.0).count() as f64
            / exponents.len() as f64;
        table.push(
            ["personalized PageRank".into()],
            [mean(&exponents), standard_deviation(&exponents), above_1],
        );
        for (fit, &user) in fits.into_iter().zip(&users).take(USERS_SHOWN) {
            let shown = fit.points.into_iter().filter(|&(_, share)| share > 1e-8);
            charts[1]
                .line(format!("follows {}", graph.list(user, Direction::Following).len()), shown);
        }
        let mut sorted = Chart::new(
            "Personalized exponents",
            ("users, sorted", Scale::Linear),
            ("exponent", Scale::Linear),
        );
        sorted.line("measured", (1..).map(f64::from).zip(exponents.iter().copied()));
        sorted.dashed("the paper's mean", [1.0, exponents.len() as f64].map(|x| (x, 0.77)));
        let notes = vec![
            format!(
                "Global fits run from rank {first} to {last}, and a user's from 2f to 20f, where they follow f."
            ),
            format!("{selection_note} {} of them reach enough users for a fit.", exponents.len()),
        ];
        Ok(Findings {
            notes,
            tables: vec![table],
            charts: charts.into_iter().chain([sorted]).collect(),
        })
    }
}
