//! Section 4.4 and figure 5: how much of the true top a short walk finds.

use std::{collections::BTreeSet, ops::RangeInclusive};

use foldhash::HashSet;
use liverank_model::{Direction, Measure, Result, UserKey};
use liverank_walks::{Estimator, ExactSolver, PersonalizedMeasure};
use rand::seq::SliceRandom;

use crate::{
    chart::{Chart, Scale},
    findings::{Findings, Table},
    recommender::Recommender,
    statistics::mean,
    study::{ExactTop, Study, typical_users},
};

const SHORT_WALK: u32 = 5_000;
const LONG_WALK: u32 = 50_000;
/// Bands of the length of a user's following list.
const BANDS: [(&str, RangeInclusive<usize>); 6] = [
    ("1 to 5", 1..=5),
    ("6 to 25", 6..=25),
    ("26 to 100", 26..=100),
    ("101 to 399", 101..=399),
    ("400 to 2,000", 400..=2_000),
    ("over 2,000", 2_001..=usize::MAX),
];

/// At each recall from 0 to 1 in tenths, the best precision at that recall or any higher.
fn interpolated_precision(list: &[UserKey], relevant: &HashSet<UserKey>) -> [f64; 11] {
    let (mut best, wanted) = ([0.0_f64; 11], relevant.len().min(100));
    let ranks = (1..).zip(list).filter(|(_, user)| relevant.contains(user)).map(|(rank, _)| rank);
    for (found, rank) in (1..=wanted).zip(ranks) {
        best[..=found * 10 / wanted]
            .iter_mut()
            .for_each(|best| *best = best.max(found as f64 / f64::from(rank)));
    }
    best
}

impl Study<'_> {
    /// The paper's curve, the same against the exact answer, and precision by effort and by list length.
    pub fn precision(&self, measure: Measure) -> Result<Findings> {
        let graph = &self.history.graph;
        let (candidates, selection_note) = typical_users(graph, self.users, &mut self.random())?;
        let solver = ExactSolver::new(graph, self.settings.reset);
        let (mut users, mut exact) = (Vec::new(), Vec::new());
        for (done, top) in ExactTop::of_each(graph, &solver, measure, &candidates).enumerate() {
            self.report("exact answers", done, candidates.len());
            if !top.users.is_empty() {
                users.push(candidates[done]);
                exact.push(top);
            }
        }
        // With the same stored segments, the two walks would share their errors.
        let settings = self.settings.only(measure.chain());
        let (recommender, reference) =
            (self.grow(graph, settings, 0)?, self.grow(graph, settings, 1)?);

        let mut curves: [Vec<[f64; 11]>; 3] = Default::default();
        for (&user, exact) in users.iter().zip(&exact) {
            let (long, _) =
                reference.recommend(user, measure, Estimator::Stitched, LONG_WALK, 100)?;
            let long = long.into_iter().collect();
            let short = |estimator| {
                recommender
                    .recommend(user, measure, estimator, SHORT_WALK, 1000)
                    .map(|(list, _)| list)
            };
            let (stitched, pushed) = (short(Estimator::Stitched)?, short(Estimator::Pushed)?);
            for (curve, (list, relevant)) in curves.iter_mut().zip([
                (&stitched, &long),
                (&stitched, &exact.users),
                (&pushed, &exact.users),
            ]) {
                curve.push(interpolated_precision(list, relevant));
            }
        }
        let mean_precision = |curve: usize, tenth: usize| {
            mean(&curves[curve].iter().map(|user| user[tenth]).collect::<Vec<_>>())
        };
        let columns = ["recall", "against_50000_steps", "against_exact", "pushed_against_exact"];
        let mut table =
            Table::new("Interpolated precision of the top 1,000 of 5,000 steps", &columns);
        (0..=10).for_each(|tenth| {
            table.push(
                [],
                [
                    tenth as f64 / 10.0,
                    mean_precision(0, tenth),
                    mean_precision(1, tenth),
                    mean_precision(2, tenth),
                ],
            )
        });
        let mut chart = Chart::new(
            "5,000 steps",
            ("recall of the top 100", Scale::Linear),
            ("interpolated precision", Scale::Linear),
        );
        for (curve, label) in ["against 50,000 steps", "against exact", "pushed, against exact"]
            .into_iter()
            .enumerate()
        {
            chart.line(
                label,
                (0..=10).map(|tenth| (tenth as f64 / 10.0, mean_precision(curve, tenth))),
            );
        }
        let default = |estimator| recommender.typical_walk_length(measure, estimator);
        let (efforts, effort_chart) =
            self.by_effort(&recommender, measure, default, &users, &exact)?;
        let notes = vec![
            format!("{selection_note} {} of them reach someone to recommend.", users.len()),
            format!(
                "Those whom a user follows are left out. The default effort here is {} steps pushed, and {} stitched.",
                default(Estimator::Pushed),
                default(Estimator::Stitched)
            ),
        ];
        let tables = vec![table, efforts, self.by_list_length(&recommender, &solver, measure)?];
        Ok(Findings { notes, tables, charts: vec![chart, effort_chart] })
    }

    fn by_list_length(
        &self,
        recommender: &Recommender,
        solver: &ExactSolver,
        measure: Measure,
    ) -> Result<Table> {
        let mut table = Table::new(
            "Precision at the default effort, by how many the user follows",
            &["follows", "users", "precision_at_10", "precision_at_100"],
        );
        let graph = &self.history.graph;
        let mut all = graph.users();
        all.shuffle(&mut self.random());
        for (name, band) in BANDS {
            let fits =
                |user: &UserKey| band.contains(&graph.list(*user, Direction::Following).len());
            let users: Vec<_> = all.iter().copied().filter(fits).take(self.users).collect();
            let (mut short, mut long) = (Vec::new(), Vec::new());
            for (&user, exact) in
                users.iter().zip(ExactTop::of_each(graph, solver, measure, &users))
            {
                self.report(&format!("users who follow {name}"), short.len(), users.len());
                if !exact.users.is_empty() {
                    let top =
                        |limit| recommender.top(user, PersonalizedMeasure::Walks(measure), limit);
                    short.push(exact.precision_at_10(&top(10)?));
                    long.push(exact.precision(&top(100)?));
                }
            }
            if !short.is_empty() {
                table.push([name.into(), short.len().into()], [mean(&short), mean(&long)]);
            }
        }
        Ok(table)
    }

    fn by_effort(
        &self,
        recommender: &Recommender,
        measure: Measure,
        default: impl Fn(Estimator) -> u32,
        users: &[UserKey],
        exact: &[ExactTop],
    ) -> Result<(Table, Chart)> {
        let mut table = Table::new(
            "Precision@100 by effort",
            &["estimator", "walk_length", "precision", "fetches", "rounds", "steps"],
        );
        let mut chart = Chart::new(
            "By effort",
            ("users fetched", Scale::Log),
            ("precision@100", Scale::Linear),
        );
        for (name, estimator) in [("stitched", Estimator::Stitched), ("pushed", Estimator::Pushed)]
        {
            let mut points = Vec::new();
            for length in BTreeSet::from([SHORT_WALK, LONG_WALK, default(estimator), 1_000_000]) {
                let mut columns = <[Vec<f64>; 4]>::default();
                for (done, (&user, exact)) in users.iter().zip(exact).enumerate() {
                    self.report(&format!("{name}, {length} steps"), done, users.len());
                    let (list, cost) =
                        recommender.recommend(user, measure, estimator, length, 100)?;
                    let values = [
                        exact.precision(&list),
                        cost.fetches as f64,
                        cost.rounds.into(),
                        cost.steps as f64,
                    ];
                    columns.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
                }
                let means = columns.map(|column| mean(&column));
                table.push([name.into(), length.into()], means);
                let [precision, fetches, ..] = means;
                points.push((fetches, precision));
            }
            chart.line(name, points);
        }
        Ok((table, chart))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interpolation_takes_the_best_precision_further_on() {
        // Three of four are found, at places 1, 4 and 5: precisions 1, 0.5 and 0.6.
        let (list, relevant) =
            ([1, 8, 9, 2, 3].map(UserKey), [1, 2, 3, 4].map(UserKey).into_iter().collect());
        assert_eq!(
            interpolated_precision(&list, &relevant),
            [1.0, 1.0, 1.0, 0.6, 0.6, 0.6, 0.6, 0.6, 0.0, 0.0, 0.0]
        );
    }
}
