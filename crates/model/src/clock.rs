//! A clock that cannot jump.

use std::time::{Instant, SystemTime};

/// Counts on from one reading with the monotonic clock, whatever the system's clock is set to since.
#[derive(Clone, Copy)]
pub struct SteadyClock {
    reading: SystemTime,
    read_at: Instant,
}

impl SteadyClock {
    /// A clock that shows `reading` now.
    pub fn starting_at(reading: SystemTime) -> Self {
        Self { reading, read_at: Instant::now() }
    }

    /// What it shows.
    pub fn now(&self) -> SystemTime {
        self.reading + self.read_at.elapsed()
    }
}
