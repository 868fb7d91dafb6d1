//! Free ports on loopback.

use std::{
    net::TcpListener,
    sync::atomic::{AtomicU32, Ordering},
};

/// The first of `count` free ports in a row, below the system's ephemeral range.
pub(crate) fn free_ports(count: u32) -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let next = || {
        12_000
            + (std::process::id() % 18 * 1000 + NEXT.fetch_add(count, Ordering::Relaxed)) % 18_000
    };
    let is_free = |port| TcpListener::bind(format!("127.0.0.1:{port}")).is_ok();
    std::iter::repeat_with(next).find(|&first| (first..first + count).all(is_free)).unwrap()
}

pub(crate) fn free_address() -> String {
    format!("127.0.0.1:{}", free_ports(1))
}
