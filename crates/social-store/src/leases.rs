//! The shard's side of holds: the position that each reader needs to stay in the window.
//!
//! When the window is full, the shard waits for these readers, which in turn slows the writers. A
//! hold expires unless it is renewed, so a reader that has gone cannot block the shard. If that
//! reader comes back after its position has left the window, it must start again.

use std::time::Instant;

use dashmap::DashMap;
use liverank_model::Position;
use liverank_rpc::timeouts::{HOLD_EXPIRY_INTERVAL, HOLD_LEASE};
use tokio::sync::Notify;

#[derive(Clone, Copy)]
struct Lease {
    position: Position,
    expires_at: Instant,
}

#[derive(Default)]
pub(crate) struct Leases {
    /// By reader id.
    leases: DashMap<u64, Lease>,
    changed: Notify,
}

impl Leases {
    /// Starts or renews a hold. Its position never decreases.
    pub(crate) fn hold(&self, reader: u64, position: Position) {
        let expires_at = Instant::now() + HOLD_LEASE;
        let mut lease = self.leases.entry(reader).or_insert(Lease { position, expires_at });
        *lease = Lease { position: lease.position.max(position), expires_at };
        self.changed.notify_one();
    }

    /// Moves a hold forward, without renewing it.
    pub(crate) fn advance(&self, reader: u64, position: Position) {
        self.leases
            .alter(&reader, |_, lease| Lease { position: lease.position.max(position), ..lease });
        self.changed.notify_one();
    }

    pub(crate) fn release(&self, reader: u64) {
        self.leases.remove(&reader);
        self.changed.notify_one();
    }

    /// Drops the expired holds, and returns the earliest position that is still held.
    pub(crate) fn oldest(&self) -> Option<Position> {
        let now = Instant::now();
        self.leases.retain(|_, lease| lease.expires_at > now);
        self.leases.iter().map(|lease| lease.position).min()
    }

    /// Waits until a hold has changed, or may have expired.
    pub(crate) async fn wait_for_change(&self) {
        _ = tokio::time::timeout(HOLD_EXPIRY_INTERVAL, self.changed.notified()).await;
    }
}
