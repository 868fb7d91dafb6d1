//! Appendix A and table 1: how many later follows each method finds. Every method sees only the
//! graph before the split.

use foldhash::{HashMap, HashSet};
use liverank_model::{Direction, EdgeChange, Measure, Reason, Result, Strength, UserKey};
use liverank_walks::{BlendWeights, MemoryGraph, PersonalizedMeasure};
use rand::seq::SliceRandom;

use crate::{
    baselines::{Baselines, friends_of_friends},
    chart::{Chart, Scale},
    findings::{Findings, Table},
    statistics::{margin, mean},
    study::{MAX_WIDENING, Study, ranking, typical_range},
};

/// Each method's name in the tables, and in the charts. "Common neighbours" and "friends of friends"
/// are two names for one count.
const METHODS: [(&str, &str); 9] = [
    ("HITS", "HITS"),
    ("COSINE", "COS"),
    ("PageRank", "PR"),
    ("SALSA", "SALSA"),
    ("most followed", "most"),
    ("common neighbours", "CN"),
    ("friends of friends", "FoF"),
    ("three-step", "3-step"),
    ("blend", "blend"),
];
const LIMITS: [usize; 2] = [100, 1000];
const MIN_FOLLOWERS: usize = 10;

/// A user whose later follows are predicted.
struct Subject {
    user: UserKey,
    later_followees: HashSet<UserKey>,
}

/// How many later follows were found, by method, then limit, then subject.
type FoundCounts = [[Vec<f64>; 2]; METHODS.len()];

fn table(title: &'static str, found: &FoundCounts) -> Table {
    let mut table =
        Table::new(title, &["method", "top_100", "margin_100", "top_1000", "margin_1000"]);
    for ((name, _), [short, long]) in METHODS.into_iter().zip(found) {
        table.push([name.into()], [mean(short), margin(short), mean(long), margin(long)]);
    }
    table
}

/// For each subject, how many fewer each method found than the best method. Users differ far more
/// than methods do, so only the margins of these paired differences tell methods apart.
fn gaps_to_best(found: &FoundCounts) -> FoundCounts {
    let mut behind = found.clone();
    for limit in 0..LIMITS.len() {
        let methods = found.iter().map(|method| &method[limit]);
        let best = methods.max_by(|a, b| mean(a).total_cmp(&mean(b))).into_iter().flatten();
        for method in &mut behind {
            method[limit].iter_mut().zip(best.clone()).for_each(|(own, best)| *own = best - *own);
        }
    }
    behind
}

impl Study<'_> {
    /// Predicts the later follows from the first `share` of the changes.
    pub fn link_prediction(&self, share: f64) -> Result<Findings> {
        let shuffled = (!self.history.has_times).then(|| self.history.shuffled(&mut self.random()));
        let history = shuffled.as_ref().unwrap_or(self.history);
        let (graph, later) = history.split(share);
        let (subjects, selection_note) = self.subjects(&graph, &later)?;
        let (baselines, recommender) =
            (Baselines::of(&graph), self.grow(&graph, self.settings, 0)?);

        let (mut found, followers) = (FoundCounts::default(), baselines.followers());
        for (done, Subject { user, later_followees }) in subjects.iter().enumerate() {
            self.report("predicting", done, subjects.len());
            let ranked = |scores| {
                ranking(&graph, *user, scores).into_iter().map(|(other, _)| other).collect()
            };
            let top = |measure| recommender.top(*user, measure, LIMITS[1]);
            let friends: Vec<_> = ranked(friends_of_friends(&graph, *user));
            let lists: [Vec<UserKey>; METHODS.len()] = [
                ranked(baselines.hits(*user, self.settings.reset.get())),
                ranked(baselines.cosine(*user)),
                top(PersonalizedMeasure::Walks(Measure::PageRank))?,
                top(PersonalizedMeasure::Walks(Measure::SalsaAuthority))?,
                ranked(followers.clone()),
                friends.clone(),
                friends,
                top(PersonalizedMeasure::ThreeStep)?,
                top(PersonalizedMeasure::Blend(BlendWeights::DEFAULT))?,
            ];
            for (found, list) in found.iter_mut().zip(lists) {
                for (found, limit) in found.iter_mut().zip(LIMITS) {
                    found.push(
                        list.iter()
                            .take(limit)
                            .filter(|other| later_followees.contains(other))
                            .count() as f64,
                    );
                }
            }
        }

        let charts =
            ["In the top 100", "In the top 1,000"].into_iter().enumerate().map(|(i, title)| {
                let mut chart = Chart::new(
                    title,
                    ("", Scale::Names(METHODS.map(|(_, short)| short).into())),
                    ("later follows found, with 95% interval", Scale::Linear),
                );
                chart.intervals(found.iter().map(|found| (mean(&found[i]), margin(&found[i]))));
                chart
            });
        let to_find: Vec<_> =
            subjects.iter().map(|subject| subject.later_followees.len() as f64).collect();
        let mut notes = vec![
            selection_note,
            format!(
                "The split is after {:.0}% of the edges. There are {:.1} follows to find for each user.",
                history.percent_before(&later),
                mean(&to_find)
            ),
        ];
        if shuffled.is_some() {
            notes.push( "The file has no times (--time-column), so a random share is hidden. That is easier than the future.".into());
        }
        notes.push("Common neighbours and friends of friends are one count: the followees who follow the other.".into());
        let tables = vec![
            table("Later follows found for each user, with the 95% margin", &found),
            table("How many fewer than the best method, user by user", &gaps_to_best(&found)),
        ];
        Ok(Findings { notes, tables, charts: charts.collect() })
    }

    /// Picks users as the paper does: they follow 20 to 30 before the split, and then add 50% to
    /// 100% more, counting only followees who already had 10 followers. The ranges widen if too few
    /// fit.
    fn subjects(
        &self,
        graph: &MemoryGraph,
        later: &[EdgeChange],
    ) -> Result<(Vec<Subject>, String)> {
        let mut gains = HashMap::<UserKey, HashSet<UserKey>>::default();
        for &EdgeChange { edge, after, .. } in later {
            if graph.contains(edge) || edge.follower == edge.followee {
                continue;
            }
            let gained = gains.entry(edge.follower).or_default();
            if after != Strength::ZERO {
                gained.insert(edge.followee);
            } else {
                gained.remove(&edge.followee);
            }
        }
        let mut users = graph.users();
        users.shuffle(&mut self.random());
        for widening in 0..=MAX_WIDENING {
            let (range, factor) = (typical_range(widening), 1.5_f64.powi(widening));
            let followers = if widening < MAX_WIDENING { MIN_FOLLOWERS } else { 1 };
            let subject = |&user| {
                let followed = graph.list(user, Direction::Following).len();
                if !range.contains(&followed) {
                    return None;
                }
                let mut later_followees = gains.get(&user)?.clone();
                later_followees
                    .retain(|&other| graph.list(other, Direction::Followers).len() >= followers);
                let growth = later_followees.len() as f64 / followed as f64;
                (0.5 / factor..=factor)
                    .contains(&growth)
                    .then_some(Subject { user, later_followees })
            };
            let subjects: Vec<_> = users.iter().filter_map(subject).take(self.users).collect();
            if subjects.len() == self.users || widening == MAX_WIDENING && !subjects.is_empty() {
                let note = format!(
                    "{} users who follow {} to {}, and then {:.0}% to {:.0}% more who had {followers} or more followers{}.",
                    subjects.len(),
                    range.start(),
                    range.end(),
                    50.0 / factor,
                    100.0 * factor,
                    if widening > 0 {
                        "; widened, since too few fit the paper's selection"
                    } else {
                        ""
                    },
                );
                return Ok((subjects, note));
            }
        }
        Err(Reason::InvalidArgument.because("nobody follows someone before the split and a known user after it; try another --split"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_lead_has_no_margin_however_much_users_differ() {
        let mut found: FoundCounts = std::array::from_fn(|_| [vec![1.0, 50.0], vec![2.0, 60.0]]);
        (found[2][0], found[4][1]) = (vec![2.0, 51.0], vec![1.0, 70.0]);
        let behind = gaps_to_best(&found);
        assert_eq!(behind[0], [[1.0, 1.0], [-1.0, 10.0]]);
        assert_eq!(behind[2], [[0.0, 0.0], [-1.0, 10.0]]);
        assert_eq!(margin(&behind[0][0]), 0.0);
    }
}
