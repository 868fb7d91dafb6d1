//! Finds the ids behind keys. A numeric id is its own key, and any other is stored as a name.

use liverank_model::{Result, UserKey, Wait};

use crate::{Profile, SocialStore};

/// The id of the user with this key and this stored name.
pub fn id_of(key: UserKey, name: String) -> String {
    if key.is_hashed() { name } else { key.0.to_string() }
}

impl SocialStore {
    /// The id of each key. It is `None` for a hashed key whose user was removed and whose name is
    /// no longer kept.
    pub async fn ids(&self, keys: &[UserKey], wait: Wait) -> Result<Vec<Option<String>>> {
        let hashed: Vec<_> = keys.iter().copied().filter(|key| key.is_hashed()).collect();
        let mut profiles = self.profiles(&hashed, wait).await?.0.into_iter();
        let id = |key: &UserKey| {
            if key.is_hashed() {
                profiles.next().map(|profile| profile.name).filter(|name| !name.is_empty())
            } else {
                Some(key.0.to_string())
            }
        };
        Ok(keys.iter().map(id).collect())
    }

    /// The id of each key, or `None` if its user is not in the graph.
    pub async fn present_ids(&self, keys: &[UserKey], wait: Wait) -> Result<Vec<Option<String>>> {
        let profiles = self.profiles(keys, wait).await?.0;
        let id = |(key, profile): (&UserKey, Profile)| {
            profile.present.then(|| id_of(*key, profile.name))
        };
        Ok(keys.iter().zip(profiles).map(id).collect())
    }
}
