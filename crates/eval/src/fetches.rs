//! Section 4.5, figure 6 and Theorem 8: the fetches that a stitched walk needs.

use liverank_model::{Measure, Result};
use liverank_walks::{Estimator, ExactSolver, WalkSettings};

use crate::{Chart, Findings, Scale, Study, Table, statistics::mean, typical_users};

const WALKS: [u32; 3] = [5, 10, 20];
const LENGTHS: [u32; 9] = [100, 200, 500, 1_000, 2_000, 5_000, 10_000, 20_000, 50_000];

/// Theorem 8, for a walk of `length` steps among `users`.
fn bound(exponent: f64, users: f64, walks: f64, length: f64) -> f64 {
    1.0 + (2.0 * (1.0 - exponent) / (users * walks)).powf(1.0 / exponent - 1.0)
        * length.powf(1.0 / exponent)
}

impl Study<'_> {
    /// Fetches against the walk's length, with the bound by each user's own exponent.
    pub fn fetches(&self) -> Result<Findings> {
        let graph = &self.history.graph;
        let (users, chosen) = typical_users(graph, self.users, &mut self.random())?;
        let laws = self.personalized_laws(&ExactSolver::new(graph, self.settings.reset), &users);
        let fitting = users.iter().zip(laws).map(|(&user, law)| (user, law.exponent));
        let fitting: Vec<_> =
            fitting.filter(|&(_, exponent)| exponent > 0.0 && exponent < 1.0).collect();
        let size = graph.users().len() as f64;

        let columns = ["walks", "walk_length", "fetches", "fetches_where_it_applies", "bound"];
        let mut table = Table::new("Mean fetches of a stitched walk", &columns);
        let mut chart = Chart::new(
            "Fetches, where the bound applies",
            ("steps of the walk", Scale::Log),
            ("users fetched", Scale::Log),
        );
        for (done, walks) in WALKS.into_iter().enumerate() {
            self.report(&format!("R = {walks}"), done, WALKS.len());
            let walked = self.grow(
                graph,
                WalkSettings { walks, salsa_walks: 0, ..self.settings },
                walks.into(),
            )?;
            let mut points = Vec::new();
            for length in LENGTHS {
                let fetches = |&user| {
                    Ok(walked
                        .recommend(user, (Measure::PageRank, Estimator::Stitched, length), 1)?
                        .1
                        .fetches as f64)
                };
                let all = users.iter().map(fetches).collect::<Result<Vec<_>>>()?;
                let fit =
                    fitting.iter().map(|user| fetches(&user.0)).collect::<Result<Vec<_>>>()?;
                let bounds: Vec<_> = fitting
                    .iter()
                    .map(|user| bound(user.1, size, walks.into(), length.into()))
                    .collect();
                table.push([walks.into(), length.into()], [mean(&all), mean(&fit), mean(&bounds)]);
                points.push((f64::from(length), mean(&fit), mean(&bounds)));
            }
            chart.line(format!("R = {walks}"), points.iter().map(|point| (point.0, point.1)));
            chart.dashed("its bound", points.iter().map(|point| (point.0, point.2)));
        }
        let notes = vec![
            chosen,
            format!(
                "The bound applies to the {} whose exponent is between 0 and 1.",
                fitting.len()
            ),
        ];
        Ok(Findings { notes, tables: vec![table], charts: vec![chart] })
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
