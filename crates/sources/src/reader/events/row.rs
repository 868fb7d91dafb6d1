//! One row of a file, whatever the format.

use anyhow::{Context, Result, bail, ensure};
use liverank_model::{Label, MAX_USER_LABELS, Weight, check_id};
use prost_types::Timestamp;

use crate::reader::{
    report::Report,
    values::{action::Action, id::check_ends},
};

/// Takes the rows of a file, in order.
pub(crate) trait RowSink {
    fn push(&mut self, row: Row) -> Result<()>;
    fn report(&mut self) -> &mut Report;
}

/// One parsed row. It may stand for several events.
pub(crate) struct Row {
    pub(crate) line: u64,
    pub(crate) action: Action,
    pub(crate) user: String,
    /// The other ends of the user's edges. Empty where the row is about the user alone.
    pub(crate) others: Vec<String>,
    /// Whether the edges run from the others to the user.
    pub(crate) is_reversed: bool,
    pub(crate) time: Option<Timestamp>,
    /// Any number. It is checked once it is known whether the row is skipped.
    pub(crate) weight: Option<f64>,
    pub(crate) followed_at: Option<Timestamp>,
    /// Of a row that adds a user: all their labels, if it sets them.
    pub(crate) labels: Option<Vec<String>>,
}

impl Row {
    /// A row that has no other fields.
    pub(crate) fn new(line: u64, action: Action, user: String, others: Vec<String>) -> Self {
        Self {
            line,
            action,
            user,
            others,
            is_reversed: action == Action::FollowedBy,
            time: None,
            weight: None,
            followed_at: None,
            labels: None,
        }
    }

    pub(crate) fn needs_format_2(&self) -> bool {
        self.weight.is_some()
            || self.followed_at.is_some()
            || self.labels.is_some()
            || self.action.is_restriction()
    }

    pub(crate) fn is_follow(&self) -> bool {
        self.action.is_follow() && !self.others.is_empty()
    }

    pub(crate) fn is_non_positive_follow(&self) -> bool {
        self.is_follow() && self.weight.is_some_and(|weight| weight <= 0.0)
    }

    /// The follower and the followee of each edge.
    pub(crate) fn edges(&self) -> impl Iterator<Item = (&str, &str)> {
        let user = self.user.as_str();
        let ends = self.others.iter().map(String::as_str);
        ends.map(move |other| if self.is_reversed { (other, user) } else { (user, other) })
    }

    /// Refuses what a server would refuse.
    pub(crate) fn check(&self) -> Result<()> {
        if self.others.is_empty() {
            check_id(&self.user).context("the user")?;
        }
        for (follower, followee) in self.edges() {
            check_ends(follower, followee)?;
        }
        if self.action.is_about_a_user() && !self.others.is_empty() {
            bail!("it adds or removes a user, but names two");
        }
        ensure!(
            self.is_follow() || self.weight.is_none(),
            "only a follow can have a weight; leave the cell empty"
        );
        ensure!(
            self.is_follow() || self.followed_at.is_none(),
            "only a follow can have followedAt"
        );
        if let Some(labels) = &self.labels {
            ensure!(
                labels.len() <= MAX_USER_LABELS,
                "the user has {} labels; the maximum is {MAX_USER_LABELS}",
                labels.len()
            );
            Label::each_of("labels", labels)?;
        }
        let Some(weight) = self.weight else { return Ok(()) };
        ensure!(
            !self.is_non_positive_follow(),
            "the weight {weight} is not above zero; to leave such rows out, pass --skip-non-positive"
        );
        Weight::new(weight).context("the weight")?;
        Ok(())
    }
}
