//! Compares half-lives, by how many hidden follows the blend finds under each.

use liverank_model::{Chain, Edge, HalfLife, Result};
use liverank_walks::{BlendWeights, PersonalizedMeasure};

use crate::{
    findings::Table,
    holdout::{RECALL_LIMIT, Subject},
    statistics::{Gain, mean, standard_error},
    study::Study,
};

/// The half-lives that are tried are the span of the follows, divided by each of these.
const DIVISORS: [u32; 4] = [2, 4, 10, 30];

/// The outcome of [`Study::compare_half_lives`].
pub(crate) struct HalfLives {
    pub(crate) table: Table,
    pub(crate) verdict: String,
    /// The study's own, unless another beats it by more than chance explains.
    pub(crate) best: HalfLife,
}

impl Study<'_> {
    /// `own_recalls` are those of `subjects` under the study's own half-life.
    pub(crate) fn compare_half_lives(
        &self,
        visible: &[Edge],
        subjects: &[Subject],
        own_recalls: &[f64],
    ) -> Result<HalfLives> {
        let (own, span) = (self.history.half_life, self.history.span());
        let mut others: Vec<_> = DIVISORS.map(|divisor| HalfLife::rounded(span / divisor)).into();
        others.insert(0, HalfLife::NONE);
        others.dedup();
        let mut trials = vec![(own, own_recalls.to_vec())];
        for half_life in others.into_iter().filter(|&other| other != own) {
            trials.push((half_life, self.blend_recalls(visible, subjects, half_life)?));
        }

        let mut table = Table::new(
            "Recall@10 of the blend, by half-life",
            &["half_life", "recall", "standard_error"],
        );
        for (half_life, recalls) in &trials {
            table.push(
                [half_life.to_string().as_str().into()],
                [mean(recalls), standard_error(recalls)],
            );
        }
        let gains =
            trials.iter().map(|(half_life, recalls)| (*half_life, Gain::of(recalls, own_recalls)));
        let best = gains
            .filter(|(_, gain)| gain.is_real())
            .max_by(|(_, a), (_, b)| a.mean.total_cmp(&b.mean));
        let verdict = match best {
            Some((half_life, Gain { mean, error })) => format!(
                "--half-life {half_life} gains {mean:.3} ± {error:.3}. To fit the blend to it, run tune again with that flag."
            ),
            None => format!(
                "No other half-life gains more than chance explains. Keep --half-life {own}."
            ),
        };
        Ok(HalfLives { table, verdict, best: best.map_or(own, |(half_life, _)| half_life) })
    }

    fn blend_recalls(
        &self,
        visible: &[Edge],
        subjects: &[Subject],
        half_life: HalfLife,
    ) -> Result<Vec<f64>> {
        let (graph, task) =
            (self.history.graph_of(visible, half_life), format!("trying half-life {half_life}"));
        let recommender = self.grow(&graph, self.settings.only(Chain::PageRank), 0)?;
        let blend = PersonalizedMeasure::Blend(BlendWeights::DEFAULT);
        let recall = |(done, subject): (usize, &Subject)| {
            self.report(&task, done, subjects.len());
            Ok(subject.recall(recommender.top(subject.user, blend, RECALL_LIMIT)?))
        };
        subjects.iter().enumerate().map(recall).collect()
    }
}
