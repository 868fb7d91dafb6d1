//! Starts real processes on loopback, and ends only those.

mod api;
mod cluster;
mod data;
mod network;
mod process;

use std::{
    env,
    io::Write,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

pub(crate) use self::{api::*, cluster::*, data::*, process::*};

/// Far above what anything takes. It only keeps a broken test from hanging.
pub(crate) const PATIENCE: Duration = Duration::from_secs(180);

pub(crate) fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize().unwrap()
}

/// Says that a test is skipped, past the capture of its output. Under `CI=true` it fails.
pub(crate) fn skip<T>(missing: &str) -> Option<T> {
    assert!(env::var("CI").as_deref() != Ok("true"), "{missing} is missing");
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    _ = writeln!(std::io::stderr(), "SKIPPED {test}: {missing} is missing");
    None
}

/// A program that `tests/run` installs, or that is on the path.
pub(crate) fn tool(name: &str) -> Option<PathBuf> {
    let mut folders = vec![root().join("target/tools/bin")];
    folders.extend(env::split_paths(&env::var_os("PATH").unwrap_or_default()));
    folders
        .iter()
        .map(|folder| folder.join(name))
        .find(|path| path.is_file())
        .or_else(|| skip(name))
}

/// Asks until there is an answer.
pub(crate) async fn eventually<T>(what: &str, mut ask: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(answer) = ask().await {
            return answer;
        }
        assert!(started.elapsed() < PATIENCE, "waited in vain until {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

#[track_caller]
pub(crate) fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}
