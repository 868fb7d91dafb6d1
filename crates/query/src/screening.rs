//! Whom a call may show, and the highest global scores among those users.

use std::cmp::Reverse;

use liverank_model::{LabelFilter, Measure, Position, Result, UserKey, Wait};
use liverank_rpc::{convert, v1};
use liverank_social_store::Screen;

use crate::{
    Api,
    limits::{MAX_FILTER_LABELS, check_at_most},
};

/// The most entries of the global top that are searched for users who may be shown.
pub(crate) const MAX_TOP_SEARCHED: usize = 1 << 20;
/// Each search that finds too few goes this many times as far down.
const SEARCH_GROWTH: usize = 8;

/// The highest global scores of users who may be shown.
pub(crate) struct ShownTop {
    /// Best first. The lower key wins a tie.
    pub(crate) scores: Vec<(UserKey, f64)>,
    pub(crate) position: Position,
    /// False if the list is short because the search gave up at [`MAX_TOP_SEARCHED`].
    pub(crate) is_complete: bool,
}

impl Api {
    /// The filter of a request, together with the labels that are never shown.
    pub(crate) fn label_filter(&self, requested: Option<&v1::LabelFilter>) -> Result<LabelFilter> {
        let size = requested
            .map_or(0, |filter| filter.all_of.len() + filter.any_of.len() + filter.none_of.len());
        check_at_most("the labels of filter", size, MAX_FILTER_LABELS)?;
        let mut filter = convert::label_filter(requested)?;
        filter.none_of.extend(self.settings.never_show.iter().cloned());
        Ok(filter)
    }

    /// The exact top `count` of those who pass `screen`.
    ///
    /// It searches ever further down the top of all users. Before each further search it asks whether
    /// fewer users pass the filter than that would look at. If so, it reads just their scores.
    pub(crate) async fn shown_top(
        &self,
        measure: Measure,
        count: usize,
        screen: &Screen,
        wait: Wait,
    ) -> Result<ShownTop> {
        let mut searched =
            if screen.is_empty() { count } else { (2 * count + 32).min(MAX_TOP_SEARCHED) };
        loop {
            let (mut scores, position) = self.pagerank.top(measure, searched, wait).await?;
            let (has_seen_all, wait) =
                (scores.len() < searched, Wait { min_position: position, ..wait });
            self.social.keep_shown(&mut scores, |&(user, _)| user, screen, wait).await?;
            let is_complete = has_seen_all || scores.len() >= count;
            if is_complete || searched == MAX_TOP_SEARCHED {
                scores.truncate(count);
                return Ok(ShownTop { scores, position, is_complete });
            }
            searched = (SEARCH_GROWTH * searched).min(MAX_TOP_SEARCHED);
            if let Some(mut users) = self.social.all_passing(&screen.filter, searched, wait).await?
            {
                self.social.keep_shown(&mut users, |&user| user, screen, wait).await?;
                let (mut scores, position) = self.global_ranking(measure, &users, wait).await?;
                // A user without a visit has been added since the walks' position.
                scores.retain(|&(_, score)| score > 0.0);
                scores.truncate(count);
                return Ok(ShownTop { scores, position, is_complete: true });
            }
        }
    }

    /// Each of `users` once, with their global score, best first. The lower key wins a tie.
    pub(crate) async fn global_ranking(
        &self,
        measure: Measure,
        users: &[UserKey],
        wait: Wait,
    ) -> Result<(Vec<(UserKey, f64)>, Position)> {
        let (visits, position) = self.pagerank.visits(measure, users, wait).await?;
        let mut ranking: Vec<_> = users.iter().copied().zip(visits.visits).collect();
        ranking.sort_unstable_by_key(|&(user, count)| (Reverse(count), user));
        ranking.dedup_by_key(|&mut (user, _)| user);
        let total = visits.total.max(1) as f64;
        Ok((
            ranking.into_iter().map(|(user, count)| (user, count as f64 / total)).collect(),
            position,
        ))
    }
}
