//! Tests each file format and each error, and that no row is dropped without a report.

mod any_text;
mod cases;
mod containers;
mod graphs;
mod json;
mod labels;
mod pipes;
mod roles;
mod round_trip;
mod text;
mod weights;

use std::io::Cursor;

use clap::Parser;
use liverank_rpc::v1::{Event, event::Kind};

use super::*;

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    options: ReadOptions,
    #[arg(long)]
    labels: bool,
    #[command(flatten)]
    columns: LabelColumns,
}

fn options(flags: &str) -> ReadOptions {
    let flags = Flags::parse_from(["import"].into_iter().chain(flags.split_whitespace()));
    ReadOptions { label_table: flags.labels.then_some(flags.columns), ..flags.options }
}

/// The events as `+a>b*weight@time~followed_at`, and the report.
fn read(file: impl AsRef<[u8]>, flags: &str) -> Result<(Vec<String>, Report)> {
    let options = options(flags);
    let text = |event: Event| {
        let time = event
            .time
            .map(|time| format!("@{}", time.seconds as f64 + f64::from(time.nanos) / 1e9));
        let action = match event.kind.unwrap() {
            Kind::Follow(edge) => format!("+{}>{}", edge.follower, edge.followee),
            Kind::Unfollow(edge) => format!("-{}>{}", edge.follower, edge.followee),
            Kind::AddUser(user) => format!("+{user}"),
            Kind::RemoveUser(user) => format!("-{user}"),
            Kind::SetLabels(set) => format!("{}={}", set.user, set.labels.join("+")),
            Kind::Hide(edge) => format!("hide({},{})", edge.follower, edge.followee),
            Kind::Unhide(edge) => format!("unhide({},{})", edge.follower, edge.followee),
            Kind::Block(edge) => format!("block({},{})", edge.follower, edge.followee),
            Kind::Unblock(edge) => format!("unblock({},{})", edge.follower, edge.followee),
        };
        let weight = event.weight.map(|weight| format!("*{weight}"));
        let followed_at = event.followed_at.map(|time| format!("~{}", time.seconds));
        action + &[weight, time, followed_at].map(Option::unwrap_or_default).concat()
    };
    let mut events = Vec::new();
    let input = Input::Stream(Box::new(Cursor::new(file.as_ref())));
    let report = super::read(input, &ProgressBar::hidden(), &options, &mut |row| {
        events.extend(row.drain(..).map(text));
        Ok(())
    })?;
    Ok((events, report))
}

#[track_caller]
fn assert_reads(file: impl AsRef<[u8]>, flags: &str, expected: &str) {
    let shown = String::from_utf8_lossy(file.as_ref()).into_owned();
    let events =
        read(file, flags).map(|read| read.0.join(" ")).map_err(|error| format!("{error:#}"));
    assert_eq!(events.as_deref(), Ok(expected), "{shown:?}");
}

#[track_caller]
fn assert_refuses(file: impl AsRef<[u8]>, flags: &str, cause: &str) {
    let shown = String::from_utf8_lossy(file.as_ref()).into_owned();
    match read(file, flags) {
        Ok((events, _)) => panic!("{shown:.300?} is read as {events:?}"),
        Err(error) => assert!(format!("{error:#}").contains(cause), "{shown:.300?}: {error:#}"),
    }
}

#[track_caller]
fn assert_warns(file: &str, flags: &str, words: &str) {
    let warnings: Vec<_> = read(file, flags).unwrap().1.warnings().collect();
    assert!(warnings.iter().any(|warning| warning.contains(words)), "{file:?}: {warnings:?}");
}
