//! One list of a [`crate::MemoryGraph`]: 8 bytes a member, or up to 24 if the list has weights.

use std::sync::OnceLock;

use liverank_model::{Distribution, Strength, UserKey};
use rand::RngExt;

use crate::random::Random;

pub(crate) static EMPTY_LIST: MemoryList = MemoryList { users: Vec::new(), weights: None };

#[derive(Clone, Default)]
pub(crate) struct MemoryList {
    /// Ascending.
    users: Vec<UserKey>,
    /// `None` as long as every strength has been one.
    weights: Option<Box<Weights>>,
}

#[derive(Clone)]
struct Weights {
    /// One for each user.
    strengths: Vec<Strength>,
    /// The sum, and what samples are drawn from. They are worked out on the first use after a change.
    derived: OnceLock<(Strength, Distribution)>,
}

impl Weights {
    fn of(strengths: Vec<Strength>) -> Box<Self> {
        Box::new(Self { strengths, derived: OnceLock::new() })
    }

    fn derived(&self) -> &(Strength, Distribution) {
        let strengths = self.strengths.iter().copied();
        self.derived.get_or_init(|| (strengths.clone().sum(), Distribution::new(strengths)))
    }
}

impl MemoryList {
    /// Of members that are given twice, one counts.
    pub(crate) fn of(mut members: Vec<(UserKey, Strength)>) -> Self {
        members.sort_unstable();
        members.dedup_by_key(|&mut (user, _)| user);
        let (users, strengths): (_, Vec<_>) = members.into_iter().unzip();
        let has_weights = strengths.iter().any(|&strength| strength != Strength::ONE);
        Self { users, weights: has_weights.then(|| Weights::of(strengths)) }
    }

    pub(crate) fn users(&self) -> &[UserKey] {
        &self.users
    }

    pub(crate) fn strengths(&self) -> Option<&[Strength]> {
        self.weights.as_ref().map(|weights| &weights.strengths[..])
    }

    /// Zero for a user who is not on the list.
    pub(crate) fn strength_of(&self, user: UserKey) -> Strength {
        let Ok(index) = self.users.binary_search(&user) else { return Strength::ZERO };
        self.strengths().map_or(Strength::ONE, |strengths| strengths[index])
    }

    pub(crate) fn total(&self) -> Strength {
        match &self.weights {
            Some(weights) => weights.derived().0,
            None => Strength::of_count(self.users.len()),
        }
    }

    /// The list must not be empty.
    pub(crate) fn sample(&self, random: &mut Random) -> UserKey {
        self.users[match &self.weights {
            Some(weights) => weights.derived().1.item_at(random.random()),
            None => random.random_range(0..self.users.len()),
        }]
    }

    /// A strength of zero removes the user.
    pub(crate) fn set(&mut self, user: UserKey, strength: Strength) {
        let is_kept = strength != Strength::ZERO;
        if is_kept && strength != Strength::ONE && self.weights.is_none() {
            self.weights = Some(Weights::of(vec![Strength::ONE; self.users.len()]));
        }
        let place = match self.users.binary_search(&user) {
            Ok(index) => index..index + 1,
            Err(index) => index..index,
        };
        self.users.splice(place.clone(), is_kept.then_some(user));
        if let Some(weights) = &mut self.weights {
            weights.strengths.splice(place, is_kept.then_some(strength));
            weights.derived.take();
        }
    }
}
