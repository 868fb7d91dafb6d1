//! Runs an experiment with a progress bar, and prints its findings. `eval` and `tune` share it.

use std::io::{Write, stdout};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use liverank_eval::{Findings, History, Study};
use liverank_walks::WalkSettings;

use crate::{
    output::{Format, Table},
    text::note,
};

/// Runs `experiment` on a study of `history` that takes `users` users.
pub(super) fn run<T>(
    history: &History,
    settings: WalkSettings,
    seed: u64,
    users: u16,
    experiment: impl Fn(&Study) -> liverank_model::Result<T>,
) -> Result<T> {
    let bar = ProgressBar::new(1000)
        .with_style(ProgressStyle::with_template("{msg:32} {wide_bar} {elapsed}")?);
    let progress = |what: &str, done: f64| {
        if bar.message() != what {
            bar.set_message(what.to_owned());
            // Without a terminal the bar is hidden, so print each stage as a line.
            if bar.is_hidden() {
                note(format_args!("{what}..."));
            }
        }
        bar.set_position((done * 1000.0) as u64);
    };
    let outcome =
        experiment(&Study { history, settings, seed, users: users.into(), progress: &progress });
    bar.finish_and_clear();
    Ok(outcome?)
}

pub(super) fn print(findings: Findings, format: Format) -> Result<()> {
    let mut output = stdout().lock();
    if format == Format::Json {
        return Ok(writeln!(output, "{:#}", serde_json::to_value(&findings)?)?);
    }
    for table in findings.tables {
        if format == Format::Csv {
            Table::new(&table.columns, table.rows).write_csv(&mut output)?;
        } else {
            writeln!(output, "{}", table.title)?;
            Table::new(&table.columns, table.rows).write_aligned(&mut output)?;
        }
        writeln!(output)?;
    }
    match format {
        Format::Csv => findings.notes.iter().for_each(note),
        _ => writeln!(output, "{}", findings.notes.join("\n"))?,
    }
    Ok(())
}
