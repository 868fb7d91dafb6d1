//! Section 4.5, figure 6 and Theorem 8: the fetches that a stitched walk needs.

use liverank_model::{Measure, Result};
use liverank_walks::{Estimator, ExactSolver, WalkSettings};

use crate::{
    chart::{Chart, Scale},
    findings::{Findings, Table},
    power_law::PowerLawFit,
    statistics::mean,
    study::{Study, typical_users},
};

const WALKS: [u32; 3] = [5, 10, 20];
const LENGTHS: [u32; 9] = [100, 200, 500, 1_000, 2_000, 5_000, 10_000, 20_000, 50_000];

/// Theorem 8, for a walk of `length` steps among `users`.
fn bound(exponent: f64, users: f64, walks: f64, length: f64) -> f64 {
    1.0 + (2.0 * (1.0 - exponent) / (users * walks)).powf(1.0 / exponent - 1.0)
        * length.powf(1.0 / exponent)
}

impl Study<'_> {
    /// Fetches against the walk's length, with the bound computed from each user's own exponent.
    pub fn fetches(&self) -> Result<Findings> {
        let graph = &self.history.graph;
        let (users, selection_note) = typical_users(graph, self.users, &mut self.random())?;
        let fits = self.personalized_fits(&ExactSolver::new(graph, self.settings.reset), &users);
        let applies = |fit: &PowerLawFit| fit.exponent > 0.0 && fit.exponent < 1.0;
        let size = graph.users().len() as f64;

        let columns =
            ["walks", "walk_length", "steps", "fetches", "fetches_where_it_applies", "bound"];
        let mut table = Table::new("Mean fetches of a stitched walk", &columns);
        let mut charts = ["All users", "Those to whom the bound applies"].map(|title| {
            Chart::new(title, ("walk length", Scale::Log), ("users fetched", Scale::Log))
        });
        for (done, walks) in WALKS.into_iter().enumerate() {
            self.report(&format!("R = {walks}"), done, WALKS.len());
            let recommender = self.grow(
                graph,
                WalkSettings { walks, salsa_walks: 0, ..self.settings },
                walks.into(),
            )?;
            let mut points = Vec::new();
            for length in LENGTHS {
                let [mut steps, mut all, mut fitting, mut bounds] = <[Vec<f64>; 4]>::default();
                for (&user, fit) in users.iter().zip(&fits) {
                    let (_, cost) = recommender.recommend(
                        user,
                        Measure::PageRank,
                        Estimator::Stitched,
                        length,
                        1,
                    )?;
                    steps.push(cost.steps as f64);
                    all.push(cost.fetches as f64);
                    if applies(fit) {
                        fitting.push(cost.fetches as f64);
                        bounds.push(bound(fit.exponent, size, walks.into(), cost.steps as f64));
                    }
                }
                let means = [steps, all, fitting, bounds].map(|values| mean(&values));
                table.push([walks.into(), length.into()], means);
                points.push((f64::from(length), means));
            }
            let curve =
                |column: usize| points.iter().map(move |&(length, means)| (length, means[column]));
            charts[0].line(format!("R = {walks}"), curve(1));
            charts[1].line(format!("R = {walks}"), curve(2));
            charts[1].dashed("its bound", curve(3));
        }
        let fitting = fits.iter().filter(|fit| applies(fit)).count();
        let notes = vec![
            selection_note,
            format!("The bound applies to the {fitting} whose exponent is between 0 and 1."),
            "It is that of the steps taken, which fall short of the walk's length where there are dead ends.".into(),
        ];
        let [of_all, with_bound] = charts;
        let charts = if fitting > 0 { vec![of_all, with_bound] } else { vec![of_all] };
        Ok(Findings { notes, tables: vec![table], charts })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_bound_gives_the_figure_of_the_paper_s_remark_2() {
        let fetches = super::bound(0.75, 1e8, 10.0, 63_200.0);
        assert!((fetches - 2000.0).abs() < 5.0, "{fetches}");
    }
}
