//! The `liverank` binary: flags and output.

mod args;
mod backup;
mod bench;
mod client;
mod commands;
mod credentials;
mod exported_graph;
mod graph_events;
mod graph_file;
mod import;
mod input;
mod local_graph;
mod options;
mod output;
mod roles;
mod source;
mod text;

use std::{io, process::ExitCode};

use clap::Parser;
use liverank_dense::Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

fn main() -> ExitCode {
    Allocator::configure();
    match run(args::Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) if error.is::<roles::AlreadyLogged>() => ExitCode::FAILURE,
        Err(error) => {
            text::note(format_args!("error: {}", text::escape_for_terminal(&format!("{error:#}"))));
            ExitCode::FAILURE
        }
    }
}

fn run(command: args::Command) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(command.run());
    // Exit without waiting for the runtime's threads. Every acknowledged write is already in the
    // log, so they have nothing to finish.
    std::mem::forget(runtime);
    outcome
}

/// Whether the reader of the output has quit, as in `liverank export | head`. That is no failure.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
