//! The events that a row of the table stands for.
//!
//! A value that the server would refuse must not stop the sync, or the database's disk would fill.
//! Its row counts as absent, and is reported.

use anyhow::{Context, Result};
use liverank_model::Weight;
use liverank_rpc::v1::{Edge, Event, event::Kind};
use prost_types::Timestamp;

use super::options::Meaning;
use crate::{parse_time, reader::values::id::check_ends};

/// The values of [`super::table::Source::columns`]. `None` is NULL, or a column that is not read.
pub(super) type Cells = [Option<String>; 4];

/// A row that stands for an edge.
pub(super) struct Row {
    pub(super) edge: Edge,
    weight: Option<f64>,
    followed_at: Option<Timestamp>,
}

pub(super) struct Rows {
    meaning: Meaning,
    skipped: u64,
}

impl Rows {
    pub(super) fn new(meaning: Meaning) -> Self {
        Self { meaning, skipped: 0 }
    }

    /// `None` if the row is no edge.
    pub(super) fn read(&mut self, cells: Cells) -> Option<Row> {
        let [Some(follower), Some(followee), weight, time] = cells else { return None };
        let edge = Edge { follower, followee };
        match check_ends(&edge.follower, &edge.followee)
            .and_then(|()| weight.as_deref().map(parse_weight).transpose())
        {
            // A time such as infinity counts as that of the write.
            Ok(weight) => Some(Row {
                edge,
                weight,
                followed_at: time.and_then(|text| parse_time(&text).ok()),
            }),
            Err(cause) => {
                self.skipped += 1;
                metrics::counter!("liverank_sync_rows_skipped_total").increment(1);
                if self.skipped.is_power_of_two() {
                    let Edge { follower, followee } = edge;
                    tracing::warn!(
                        so_far = self.skipped,
                        "left out the row from {follower:.40?} to {followee:.40?}: {cause:#}"
                    );
                }
                None
            }
        }
    }

    pub(super) fn adding(&self, Row { edge, weight, followed_at }: Row) -> Event {
        let kind = match self.meaning {
            Meaning::Follow => Kind::Follow,
            Meaning::Hide => Kind::Hide,
            Meaning::Block => Kind::Block,
        };
        Event { weight, followed_at, ..kind(edge).into() }
    }

    pub(super) fn removing(&self, edge: Edge) -> Event {
        match self.meaning {
            Meaning::Follow => Kind::Unfollow(edge),
            Meaning::Hide => Kind::Unhide(edge),
            Meaning::Block => Kind::Unblock(edge),
        }
        .into()
    }

    /// The edge that an exported event adds, if it is of this table's kind.
    pub(super) fn edge_added_by(&self, event: Event) -> Option<Edge> {
        match (self.meaning, event.kind?) {
            (Meaning::Follow, Kind::Follow(edge))
            | (Meaning::Hide, Kind::Hide(edge))
            | (Meaning::Block, Kind::Block(edge)) => Some(edge),
            _ => None,
        }
    }
}

/// The edge between these ids, whatever the rest of their row holds.
pub(super) fn edge_of([follower, followee, ..]: &Cells) -> Option<Edge> {
    let (follower, followee) = (follower.as_ref()?, followee.as_ref()?);
    check_ends(follower, followee).is_ok().then(|| Edge::new(follower, followee))
}

fn parse_weight(text: &str) -> Result<f64> {
    let weight = text.parse()?;
    Weight::new(weight).context("the weight")?;
    Ok(weight)
}
