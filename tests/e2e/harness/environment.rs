//! Finds the repository and the tools that tests need, and skips a test whose tool is missing.

use std::{
    env,
    io::Write,
    path::{Path, PathBuf},
};

pub(crate) fn repository_root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize().unwrap()
}

/// Reports a skipped test on standard error, bypassing output capture. Under `CI=true` it fails.
pub(crate) fn skip<T>(missing: &str) -> Option<T> {
    assert!(env::var("CI").as_deref() != Ok("true"), "{missing} is missing");
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    _ = writeln!(std::io::stderr(), "SKIPPED {test}: {missing} is missing");
    None
}

/// A program that `tests/run` installs, or that is on the path.
pub(crate) fn find_tool(name: &str) -> Option<PathBuf> {
    let mut folders = vec![repository_root().join("target/tools/bin")];
    folders.extend(env::split_paths(&env::var_os("PATH").unwrap_or_default()));
    folders
        .iter()
        .map(|folder| folder.join(name))
        .find(|path| path.is_file())
        .or_else(|| skip(name))
}

/// The variables that put a process's wall clock a year ahead.
pub(crate) fn clock_a_year_ahead() -> Option<[(&'static str, String); 3]> {
    let library = find_tool("libfaketimeMT.so.1")?.display().to_string();
    Some([
        ("LD_PRELOAD", library),
        ("FAKETIME", "+365d".into()),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1".into()),
    ])
}
