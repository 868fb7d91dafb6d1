//! The time that a write carries.
//!
//! The log's clock is the latest time of any entry, and remembered event times expire by it. So one
//! entry from a clock that is far ahead would expire them all, and stop the log's clock until the
//! true time has caught up.

use std::time::SystemTime;

use liverank_model::SteadyClock;
use parking_lot::Mutex;

#[derive(Default)]
pub(crate) struct WriteClock {
    /// Counts on from the log's clock as it was last seen.
    floor: Mutex<Option<SteadyClock>>,
}

impl WriteClock {
    /// The earlier of the system's clock and a second one, so that both have to be ahead to do harm.
    /// But it is never behind the log's clock, which therefore runs on even if it was once set too far.
    pub(crate) fn now(&self, second_clock: SystemTime) -> SystemTime {
        let floor = self.floor.lock().map_or(SystemTime::UNIX_EPOCH, |floor| floor.now());
        SystemTime::now().min(second_clock).max(floor)
    }

    /// Takes note of the log's clock.
    pub(crate) fn observe(&self, observed: SystemTime) {
        let mut floor = self.floor.lock();
        if floor.is_none_or(|floor| floor.now() < observed) {
            *floor = Some(SteadyClock::starting_at(observed));
        }
    }
}
