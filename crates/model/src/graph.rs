//! The types in which the stores exchange lists, graph changes and walk segments.

use crate::{Position, SharedSlice, Strength, UserKey};

/// One of a user's two lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// The users whom this user follows. A forward step picks one of them.
    Following = 0,
    /// The users who follow this user. A backward step picks one of them.
    Followers = 1,
}

impl Direction {
    /// Both directions, indexed by their discriminants.
    pub const BOTH: [Self; 2] = [Self::Following, Self::Followers];

    /// The list that holds the same edge at its other end.
    pub fn reversed(self) -> Self {
        Self::BOTH[1 - self as usize]
    }
}

/// One of a user's two lists. It is also the state of a walk: its current user, and the direction
/// of its next step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    /// Whose list it is.
    pub user: UserKey,
    /// Which of their two lists.
    pub direction: Direction,
}

impl Node {
    /// The edge that puts `member` on this list.
    pub fn edge_with(self, member: UserKey) -> Edge {
        match self.direction {
            Direction::Following => Edge { follower: self.user, followee: member },
            Direction::Followers => Edge { follower: member, followee: self.user },
        }
    }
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
    /// The two lists that hold this edge, each paired with the user at the other end.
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
    /// The direction of the step that follows a step in `direction`.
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

    /// It counts the visits whose next step is in this direction.
    pub fn direction(self) -> Direction {
        match self {
            Self::PageRank | Self::SalsaHub => Direction::Following,
            Self::SalsaAuthority => Direction::Followers,
        }
    }
}

/// A user with their degrees, indexed by [`Direction`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UserDegrees {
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
    /// True if added, false if removed.
    pub added: bool,
}

/// An edge that entered or left the graph, or whose strength was set anew.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EdgeChange {
    /// The edge.
    pub edge: Edge,
    /// Its strength until then, or zero if it was absent.
    pub before: Strength,
    /// Its strength from then on, or zero if it was removed.
    pub after: Strength,
}

impl EdgeChange {
    /// A new edge.
    pub fn addition(edge: Edge, strength: Strength) -> Self {
        Self { edge, before: Strength::ZERO, after: strength }
    }

    /// The removal of an edge that had `strength`.
    pub fn removal(edge: Edge, strength: Strength) -> Self {
        Self { edge, before: strength, after: Strength::ZERO }
    }

    /// By how much the number of edges grows: 1, 0 or −1.
    pub fn growth(self) -> i32 {
        i32::from(self.after != Strength::ZERO) - i32::from(self.before != Strength::ZERO)
    }
}

/// Everything that changed between two positions, in log order. Events that had no effect are left
/// out, so additions and removals alternate for each user, and each change of an edge starts from the
/// strength that the previous one left.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    /// The later of the two positions.
    pub through: Position,
    /// Added and removed users. Removing a user also removes all their edges.
    pub users: Vec<UserChange>,
    /// Changed edges.
    pub edges: Vec<EdgeChange>,
    /// If false, every edge of the graph has had a strength of one, up to `through`.
    pub has_weights: bool,
}

/// Asks for a list, or for samples of it if it is long (the paper's Remark 1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ListRequest {
    /// The list.
    pub node: Node,
    /// A list of at most this length is sent in full.
    pub whole_up_to: u32,
    /// How many independent samples to send of a longer one, each drawn as a walk would.
    pub samples: u32,
}

impl ListRequest {
    /// Asks for the length of a list, and for none of its members.
    pub fn degree_of(node: Node) -> Self {
        Self { node, whole_up_to: 0, samples: 0 }
    }
}

/// The answer to a [`ListRequest`]. An unknown user has an empty list.
#[derive(Clone, Debug)]
pub struct Neighbors {
    /// The list in key order, or the samples.
    pub users: SharedSlice<UserKey>,
    /// The strength of the edge with each of `users`. `None` for samples, and if all are one.
    pub strengths: Option<SharedSlice<Strength>>,
    /// Whether these are samples.
    pub sampled: bool,
    /// The length of the whole list.
    pub degree: u32,
    /// The sum of the strengths of the whole list.
    pub total: Strength,
}

impl Default for Neighbors {
    fn default() -> Self {
        let users = SharedSlice::default();
        Self { users, strengths: None, sampled: false, degree: 0, total: Strength::ZERO }
    }
}

/// A user on a list, with the edge that puts them there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Member {
    /// The user.
    pub user: UserKey,
    /// How much the edge counts in a walk.
    pub strength: Strength,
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
    /// The number of steps in each segment, which may be 0.
    pub lengths: SharedSlice<u32>,
    /// The user that each step reaches, with the segments concatenated.
    pub users: SharedSlice<UserKey>,
}
