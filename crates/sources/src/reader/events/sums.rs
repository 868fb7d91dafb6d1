//! `--repeats sum`: gives each follow the sum of its edge's weights so far.
//!
//! A weight is set and never added to. So the file still streams, and importing it again is harmless.
//! A timed follow gets the latest time of its edge so far. The last one of an edge then has both the
//! latest time and the highest weight, and wins whatever the order of the rows.
//!
//! It takes up to 150 bytes for each distinct edge.

use std::hash::{BuildHasher, Hash};

use anyhow::{Context, Result, ensure};
use foldhash::{HashMap, quality::RandomState};
use liverank_model::{Weight, Weighting};
use liverank_rpc::{
    convert::timestamp,
    v1::{Edge, Event, event::Kind},
};

const MAX_EDGES: usize = 100_000_000;

#[derive(Default)]
pub(crate) struct Sums {
    /// Two hashes stand for an id or an edge, so that a collision is out of the question.
    hashers: [RandomState; 2],
    edges: HashMap<Digest, EdgeSum>,
    /// The last unfollow of each edge, and the last removal of each user.
    endings: HashMap<Digest, Moment>,
    /// The number of events so far, and the latest of their times.
    now: Moment,
}

type Digest = [u64; 2];

#[derive(Clone, Copy, Default)]
struct Moment {
    /// The number of an event in the file.
    event: u64,
    time_ns: Option<i64>,
}

#[derive(Clone, Copy, Default)]
struct EdgeSum {
    sum: f64,
    /// The edge's last follow, with the latest time of those that the sum holds.
    last: Moment,
    followed_at_ns: Option<i64>,
}

impl Sums {
    /// Sets the weight and the time of a follow. After an unfollow or a removal, a sum starts afresh.
    pub(crate) fn add_up(&mut self, event: &mut Event) -> Result<()> {
        let moment = Moment { event: self.now.event + 1, time_ns: event.time_ns()? };
        match &event.kind {
            Some(Kind::Follow(edge)) => {
                if let Some(so_far) = self.follow(edge, event.weighting()?, moment)? {
                    event.weight = Some(so_far.sum);
                    event.time = moment.time_ns.and(so_far.last.time_ns).map(timestamp);
                    event.followed_at = event.followed_at.and(so_far.followed_at_ns).map(timestamp);
                }
            }
            Some(Kind::Unfollow(edge)) => {
                let digest = self.digest(edge);
                let latest_follow = self.edges.get(&digest).and_then(|edge| edge.last.time_ns);
                self.end(digest, moment, latest_follow)?;
            }
            Some(Kind::RemoveUser(user)) => {
                self.end(self.digest(user), moment, self.now.time_ns)?
            }
            _ => {}
        }
        self.now = Moment { time_ns: self.now.time_ns.max(moment.time_ns), ..moment };
        let counted = self.edges.len() + self.endings.len();
        ensure!(counted <= MAX_EDGES, "--repeats sum takes at most {MAX_EDGES} distinct edges");
        Ok(())
    }

    /// `None` if the follow loses to an unfollow or a removal that the file has had already.
    fn follow(
        &mut self,
        edge: &Edge,
        weighting: Weighting,
        moment: Moment,
    ) -> Result<Option<EdgeSum>> {
        let digest = self.digest(edge);
        let mut so_far = self.edges.get(&digest).copied().unwrap_or_default();
        let subjects = [digest, self.digest(&edge.follower), self.digest(&edge.followee)];
        for ending in subjects.iter().filter_map(|subject| self.endings.get(subject)) {
            if moment.time_ns.is_some() && moment.time_ns <= ending.time_ns {
                return Ok(None);
            }
            if ending.event > so_far.last.event {
                (so_far.sum, so_far.followed_at_ns) = (0.0, None);
            }
        }
        let sum = Weight::new(so_far.sum + weighting.weight.get())
            .context("the sum of the edge's weights")?;
        let so_far = EdgeSum {
            sum: sum.get(),
            last: Moment { time_ns: so_far.last.time_ns.max(moment.time_ns), ..moment },
            followed_at_ns: so_far.followed_at_ns.max(weighting.followed_at()),
        };
        self.edges.insert(digest, so_far);
        Ok(Some(so_far))
    }

    /// Follows that are later than `moment` must not be in a sum yet: they cannot be told from the rest.
    fn end(
        &mut self,
        subject: Digest,
        moment: Moment,
        latest_follow_ns: Option<i64>,
    ) -> Result<()> {
        ensure!(
            moment.time_ns.is_none() || moment.time_ns >= latest_follow_ns,
            "--repeats sum needs unfollows and removals in the order of time; sort the file by time"
        );
        let ending = self.endings.entry(subject).or_default();
        *ending = Moment { time_ns: ending.time_ns.max(moment.time_ns), ..moment };
        Ok(())
    }

    fn digest(&self, value: impl Hash) -> Digest {
        self.hashers.each_ref().map(|hasher| hasher.hash_one(&value))
    }
}
