//! From ids to keys, and back.

use std::fmt::Display;

use liverank_model::{Error, Position, Reason, Result, UserKey, Wait, check_id};
use liverank_social_store::Profile;

use crate::{Api, limits::at_most};

pub(crate) fn unknown(id: &str) -> Error {
    Reason::UnknownUser.because(format!("there is no user {id:?}"))
}

impl Api {
    pub(crate) fn key(&self, field: impl Display, id: &str) -> Result<UserKey> {
        check_id(id).map_err(|error| error.at(field))?;
        Ok(self.data_set.key_of(id))
    }

    pub(crate) fn keys(&self, field: &str, ids: &[String], maximum: usize) -> Result<Vec<UserKey>> {
        at_most(field, ids.len(), maximum)?;
        ids.iter().enumerate().map(|(i, id)| self.key(format_args!("{field}[{i}]"), id)).collect()
    }

    /// The profiles of users whom a caller named. Here a collision of two ids comes to light.
    pub(crate) async fn look_up(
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
    pub(crate) async fn require(
        &self,
        id: &str,
        key: UserKey,
        wait: Wait,
    ) -> Result<(Profile, Position)> {
        let (mut profiles, position) = self.look_up(&[id], &[key], wait).await?;
        Ok((profiles.pop().filter(|profile| profile.present).ok_or_else(|| unknown(id))?, position))
    }

    /// The id of each key. Nothing for a hashed one whose user has left and been forgotten.
    pub(crate) async fn ids(&self, keys: &[UserKey], wait: Wait) -> Result<Vec<Option<String>>> {
        let hashed: Vec<_> = keys.iter().copied().filter(|key| key.is_hashed()).collect();
        let mut profiles = self.social.profiles(&hashed, wait).await?.0.into_iter();
        let id = |key: &UserKey| match key.is_hashed() {
            true => profiles.next().map(|profile| profile.name).filter(|name| !name.is_empty()),
            false => Some(key.0.to_string()),
        };
        Ok(keys.iter().map(id).collect())
    }

    /// The id of each key whose user is there now.
    pub(crate) async fn present_ids(
        &self,
        keys: &[UserKey],
        wait: Wait,
    ) -> Result<Vec<Option<String>>> {
        let profiles = self.social.profiles(keys, wait).await?.0;
        let id = |(key, profile): (&UserKey, Profile)| {
            profile.present.then(|| if key.is_hashed() { profile.name } else { key.0.to_string() })
        };
        Ok(keys.iter().zip(profiles).map(id).collect())
    }
}
