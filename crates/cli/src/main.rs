//! The `liverank` binary: flags and output.

mod args;
mod backup;
mod bench;
mod client;
mod commands;
mod credentials;
mod graph_file;
mod import;
mod input;
mod local_graph;
mod options;
mod output;

mod roles;
mod text;

use std::{io, process::ExitCode};

use clap::Parser;
use liverank_dense::Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

fn main() -> ExitCode {
    Allocator::configure();
    let command = args::Cli::parse().command;
    let outcome = tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| {
        let outcome = runtime.block_on(command.run());
        // The log is the truth, so no thread has anything to finish. They end with the process.
        std::mem::forget(runtime);
        outcome
    });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) if error.is::<roles::Logged>() => ExitCode::FAILURE,
        Err(error) => {
            text::note(format_args!("error: {}", text::for_terminal(&format!("{error:#}"))));
            ExitCode::FAILURE
        }
    }
}

/// As in `liverank export | head`: the reader has all that it wants.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
