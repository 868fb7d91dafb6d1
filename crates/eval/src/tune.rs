//! Fits the blend to a graph, and judges every measure on follows that the fit has not seen.
//!
//! The latest follows are hidden for the judgement. The fit sees only the rest, and hides the
//! latest of those in turn. So weights are judged as they will be used: on a later graph.

use liverank_model::{Chain, Edge, HalfLife, Measure, Reason, Result};
use liverank_walks::{BlendWeights, PersonalizedMeasure, Random, Signals};

use crate::{
    baselines::friends_of_friends,
    findings::{Findings, Table},
    holdout::{Holdout, MIN_FOLLOWING, RECALL_LIMIT, edges_by_time},
    softmax::{self, Example},
    statistics::{Gain, mean, standard_error},
    study::{Study, ranking},
};

/// The share of the follows that is hidden, if they have times and if not.
const LATEST_SHARE: f64 = 0.2;
const RANDOM_SHARE: f64 = 0.1;
/// With fewer users than this, a recall says too little.
pub const MIN_TUNING_USERS: usize = 30;

/// The measures that are judged beside the blend and friends of friends.
const MEASURES: [(&str, PersonalizedMeasure); 4] = [
    ("pagerank", PersonalizedMeasure::Walks(Measure::PageRank)),
    ("salsa-authority", PersonalizedMeasure::Walks(Measure::SalsaAuthority)),
    ("salsa-hub", PersonalizedMeasure::Walks(Measure::SalsaHub)),
    ("three-step", PersonalizedMeasure::ThreeStep),
];

/// The outcome of [`Study::tune`].
pub struct Tuning {
    /// The recall of each measure, and the verdict.
    pub findings: Findings,
    /// Whether the fitted weights beat the default ones by more than chance explains.
    pub gains: bool,
    /// The weights to use: the fitted ones if they gain, and otherwise the default ones.
    pub weights: BlendWeights,
    /// The half-life to use. `None` if the follows have no times.
    pub half_life: Option<HalfLife>,
}

/// Each subject's recall, by method.
#[derive(Default)]
struct Recalls {
    friends_of_friends: Vec<f64>,
    measures: [Vec<f64>; MEASURES.len()],
    blend: Vec<f64>,
    tuned: Vec<f64>,
}

impl Study<'_> {
    /// Fails if the graph is too small to judge.
    pub fn tune(&self) -> Result<Tuning> {
        let mut random = self.random();
        let edges = edges_by_time(self.history, &mut random);
        let share = if self.history.has_times { LATEST_SHARE } else { RANDOM_SHARE };
        let (past, future) = hide(&edges, share);
        let judged = self.holdout(past, future, &mut random)?;
        let (earlier, later) = hide(past, share);
        let (fitted, fit_users) = self.fit(&self.holdout(earlier, later, &mut random)?)?;
        let recalls = self.judge(&judged, fitted)?;

        let tuning_gain = Gain::of(&recalls.tuned, &recalls.blend);
        let (gains, Gain { mean: gain, error }) = (tuning_gain.is_real(), tuning_gain);
        let hidden = if self.history.has_times {
            "The latest fifth of the follows is hidden."
        } else {
            "The follows have no times, so a random tenth is hidden. That is easier than the future, and flatters follows_seed."
        };
        let verdict = if gains {
            format!("Tuning gains {gain:.3} ± {error:.3} over the built-in weights.")
        } else {
            format!(
                "Tuning gains nothing that chance cannot explain: {gain:+.3} ± {error:.3}. Keep the built-in weights."
            )
        };
        let notes = vec![
            hidden.into(),
            format!(
                "The recalls are of {} users who follow {MIN_FOLLOWING} or more. The fit saw none of those follows, and used {fit_users} users.",
                judged.subjects.len()
            ),
            format!("The fit gave {fitted}."),
            verdict,
        ];
        let mut findings = Findings { notes, tables: vec![recalls.table()], charts: Vec::new() };
        let mut half_life = None;
        if self.history.has_times {
            let compared = self.compare_half_lives(past, &judged.subjects, &recalls.blend)?;
            findings.tables.push(compared.table);
            findings.notes.push(compared.verdict);
            half_life = Some(compared.best);
        }
        Ok(Tuning {
            findings,
            gains,
            weights: if gains { fitted } else { BlendWeights::DEFAULT },
            half_life,
        })
    }

    fn holdout(&self, visible: &[Edge], hidden: &[Edge], random: &mut Random) -> Result<Holdout> {
        let holdout = Holdout::new(
            self.history.graph_of(visible, self.history.half_life),
            hidden,
            self.users,
            random,
        );
        check_enough(holdout.subjects.len())?;
        Ok(holdout)
    }

    /// The weights to two decimals, and how many users had a hidden follow among their candidates.
    fn fit(&self, Holdout { graph, subjects }: &Holdout) -> Result<(BlendWeights, usize)> {
        let recommender = self.grow(graph, self.settings.only(Chain::PageRank), 1)?;
        let mut examples = Vec::new();
        for (done, subject) in subjects.iter().enumerate() {
            self.report("fitting", done, subjects.len());
            let signals = recommender.signals(subject.user, RECALL_LIMIT)?;
            let chosen: Vec<_> =
                (0..signals.len()).filter(|&i| subject.hidden.contains(&signals[i].user)).collect();
            if !chosen.is_empty() {
                examples.push(Example {
                    candidates: signals.iter().map(Signals::features).collect(),
                    chosen,
                });
            }
        }
        check_enough(examples.len())?;
        // Adding 0 turns −0 into 0.
        let rounded = softmax::fit(&examples).map(|weight| (weight * 100.0).round() / 100.0 + 0.0);
        Ok((BlendWeights::new(rounded)?, examples.len()))
    }

    fn judge(
        &self,
        Holdout { graph, subjects }: &Holdout,
        fitted: BlendWeights,
    ) -> Result<Recalls> {
        let recommender = self.grow(graph, self.settings, 0)?;
        let mut recalls = Recalls::default();
        for (done, subject) in subjects.iter().enumerate() {
            self.report("judging", done, subjects.len());
            let user = subject.user;
            let friends = ranking(graph, user, friends_of_friends(graph, user));
            recalls.friends_of_friends.push(subject.recall(friends.iter().map(|&(user, _)| user)));
            for ((_, measure), recalls) in MEASURES.into_iter().zip(&mut recalls.measures) {
                recalls.push(subject.recall(recommender.top(user, measure, RECALL_LIMIT)?));
            }
            let signals = recommender.signals(user, RECALL_LIMIT)?;
            let recall = |weights: BlendWeights| {
                subject.recall(weights.rank(&signals).iter().map(|(best, _)| best.user))
            };
            recalls.blend.push(recall(BlendWeights::DEFAULT));
            recalls.tuned.push(recall(fitted));
        }
        Ok(recalls)
    }
}

fn check_enough(users: usize) -> Result<()> {
    if users >= MIN_TUNING_USERS {
        return Ok(());
    }
    Err(Reason::InvalidArgument.because(format!(
        "the graph is too small to judge: it takes {MIN_TUNING_USERS} users who follow \
         {MIN_FOLLOWING} or more and have a hidden follow within reach, and there are {users}. \
         Keep the built-in weights"
    )))
}

/// Splits off the last `share` of `edges`.
fn hide(edges: &[Edge], share: f64) -> (&[Edge], &[Edge]) {
    edges.split_at((edges.len() as f64 * (1.0 - share)) as usize)
}

impl Recalls {
    fn table(&self) -> Table {
        let mut table =
            Table::new("Recall@10 of the hidden follows", &["measure", "recall", "standard_error"]);
        let mut rows = vec![("friends of friends", &self.friends_of_friends)];
        rows.extend(MEASURES.iter().map(|&(name, _)| name).zip(&self.measures));
        rows.extend([("blend", &self.blend), ("blend, tuned", &self.tuned)]);
        for (name, recalls) in rows {
            table.push([name.into()], [mean(recalls), standard_error(recalls)]);
        }
        table
    }
}
