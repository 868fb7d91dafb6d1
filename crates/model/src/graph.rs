//! What the stores tell each other about the graph and its walks.

use crate::{Position, SharedSlice, UserKey};

/// One of a user's two lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// Those whom the user follows: a forward step.
    Following = 0,
    /// Those who follow the user: a backward step.
    Followers = 1,
}

impl Direction {
    /// Both, in the order of their numbers.
    pub const BOTH: [Self; 2] = [Self::Following, Self::Followers];

    /// The list that holds the same edge at its other end.
    pub fn reversed(self) -> Self {
        Self::BOTH[1 - self as usize]
    }
}

/// One user's list in one direction: where a walk stands, and the way that it leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    /// Whose list it is.
    pub user: UserKey,
    /// Which of the two.
    pub direction: Direction,
}

/// `follower` follows `followee`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Edge {
    /// Where the edge starts.
    pub follower: UserKey,
    /// Where it ends.
    pub followee: UserKey,
}

impl Edge {
    /// The two lists that hold this edge, each with the user that it names there.
    pub fn ends(self) -> [(Node, UserKey); 2] {
        [
            (Node { user: self.follower, direction: Direction::Following }, self.followee),
            (Node { user: self.followee, direction: Direction::Followers }, self.follower),
        ]
    }
}

/// A kind of random walk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chain {
    /// Every step goes forward.
    PageRank = 0,
    /// Steps go forward and backward in turn.
    Salsa = 1,
}

impl Chain {
    /// The way that a walk goes on after a step in `direction`.
    pub fn after(self, direction: Direction) -> Direction {
        match self {
            Self::PageRank => Direction::Following,
            Self::Salsa => direction.reversed(),
        }
    }
}

/// A score: the share of one chain's visits that leave in one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// Reputation.
    PageRank,
    /// Relevance: whom to follow.
    SalsaAuthority,
    /// Similarity: who follows the same people.
    SalsaHub,
}

impl Measure {
    /// All three.
    pub const ALL: [Self; 3] = [Self::PageRank, Self::SalsaAuthority, Self::SalsaHub];

    /// The walks whose visits it counts.
    pub fn chain(self) -> Chain {
        match self {
            Self::PageRank => Chain::PageRank,
            Self::SalsaAuthority | Self::SalsaHub => Chain::Salsa,
        }
    }

    /// The way that a walk leaves the visits that it counts.
    pub fn direction(self) -> Direction {
        match self {
            Self::PageRank | Self::SalsaHub => Direction::Following,
            Self::SalsaAuthority => Direction::Followers,
        }
    }
}

/// A user and the lengths of their lists, by [`Direction`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Member {
    /// The user.
    pub user: UserKey,
    /// How many they follow, then how many follow them.
    pub degrees: [u32; 2],
}

/// A user who entered or left the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UserChange {
    /// The user.
    pub user: UserKey,
    /// Whether they entered.
    pub added: bool,
}

/// An edge that entered or left the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EdgeChange {
    /// The edge.
    pub edge: Edge,
    /// Whether it entered.
    pub added: bool,
}

/// Everything that changed between two positions. Events that changed nothing are not in it,
/// so the changes of one edge, or of one user, alternate; they are in log order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    /// The later of the two positions.
    pub through: Position,
    /// Users who came and went. One who leaves has had every edge removed.
    pub users: Vec<UserChange>,
    /// Edges that came and went.
    pub edges: Vec<EdgeChange>,
}

/// Asks for a list, or for samples of it if it is long (the paper's Remark 1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ListRequest {
    /// The list.
    pub node: Node,
    /// The longest list to send whole.
    pub whole_up_to: u32,
    /// How many independent uniform samples to send of a longer one.
    pub samples: u32,
}

/// The answer to a [`ListRequest`]. An unknown user has an empty list.
#[derive(Clone, Debug, Default)]
pub struct Neighbors {
    /// The list in key order, or the samples.
    pub users: SharedSlice<UserKey>,
    /// Whether these are samples.
    pub sampled: bool,
    /// The length of the whole list.
    pub degree: u32,
}

/// Asks for the stored segments of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentRequest {
    /// Where they start.
    pub node: Node,
    /// How many at most.
    pub limit: u32,
}

/// Segments that start at one node, each without its first user.
#[derive(Clone, Debug, Default)]
pub struct StoredSegments {
    /// The steps that each segment has taken. It may have taken none.
    pub lengths: SharedSlice<u32>,
    /// The users that they reach, segment after segment.
    pub users: SharedSlice<UserKey>,
}
