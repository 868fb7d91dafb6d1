//! Converts the API's user ids to the stores' keys.
//!
//! A numeric id is its own key. Any other id is hashed, and the Social Store keeps its text as the
//! user's name.

use std::fmt::Display;

use liverank_model::{Error, Position, Reason, Result, UserKey, Wait, check_id};
use liverank_social_store::Profile;

use crate::{Api, limits::check_at_most};

pub(crate) fn unknown_user(id: &str) -> Error {
    Reason::UnknownUser.because(format!("there is no user {id:?}"))
}

impl Api {
    /// Validates `id` and returns its key. An error names `field`.
    pub(crate) fn key(&self, field: impl Display, id: &str) -> Result<UserKey> {
        check_id(id).map_err(|error| error.at(field))?;
        Ok(self.data_set.key_of(id))
    }

    pub(crate) fn keys(&self, field: &str, ids: &[String], maximum: usize) -> Result<Vec<UserKey>> {
        check_at_most(field, ids.len(), maximum)?;
        ids.iter().enumerate().map(|(i, id)| self.key(format_args!("{field}[{i}]"), id)).collect()
    }

    /// The profiles of `keys`, which belong to `ids`. Fails with [`Reason::IdCollision`] if a key
    /// is stored under a different id.
    pub(crate) async fn checked_profiles(
        &self,
        ids: &[impl AsRef<str> + Sync],
        keys: &[UserKey],
        wait: Wait,
    ) -> Result<(Vec<Profile>, Position)> {
        let (profiles, position) = self.social.profiles(keys, wait).await?;
        for (id, Profile { name, present, .. }) in ids.iter().map(AsRef::as_ref).zip(&profiles) {
            if *present && !name.is_empty() && name != id {
                return Err(Reason::IdCollision.because(format!("{id:?} has the key of {name:?}")));
            }
        }
        Ok((profiles, position))
    }

    /// The profile of a user who must exist.
    pub(crate) async fn require_user(
        &self,
        id: &str,
        key: UserKey,
        wait: Wait,
    ) -> Result<(Profile, Position)> {
        let (mut profiles, position) = self.checked_profiles(&[id], &[key], wait).await?;
        match profiles.pop() {
            Some(profile) if profile.present => Ok((profile, position)),
            _ => Err(unknown_user(id)),
        }
    }
}
