//! The memory of this process.

use crate::internal::Memory;

impl Memory {
    /// The current and peak resident memory. Both are 0 on a system without `/proc`.
    pub fn of_this_process() -> Self {
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let [bytes, peak_bytes] = ["VmRSS:", "VmHWM:"].map(|field| {
            let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap_or_default();
            line.trim_end_matches("kB").trim().parse::<u64>().unwrap_or(0) * 1024
        });
        Self { bytes, peak_bytes }
    }
}
