//! The state that the parts of a benchmark share. The other modules add the measurements.

use std::time::Instant;

use anyhow::Result;
use futures::stream;
use liverank_rpc::v1::Event;

use super::options::BenchOptions;
use crate::{client::Client, text::note};

/// A benchmark in progress.
pub(super) struct BenchRunner<'a> {
    pub(super) options: &'a BenchOptions,
    pub(super) client: Client,
    /// The results so far. Each name ends with its unit, if it has one.
    pub(super) figures: Vec<(String, f64)>,
}

impl BenchRunner<'_> {
    /// Adds a figure, replacing any earlier one of the same name.
    pub(super) fn record(&mut self, name: impl Into<String>, value: f64) {
        let name = name.into();
        self.figures.retain(|figure| figure.0 != name);
        self.figures.push((name, value));
    }

    pub(super) fn announce(&self, what: &str) {
        note(format_args!("{what}..."));
    }

    /// Streams `events` to the server, and waits until the ranks reflect them. Returns the rate in
    /// events per second.
    pub(super) async fn stream(
        &self,
        mut events: impl Iterator<Item = Event> + Send + 'static,
    ) -> Result<f64> {
        let batch_size = self.options.batch.into();
        let (size_sender, sizes) = std::sync::mpsc::channel();
        let batches = std::iter::from_fn(move || {
            let batch: Vec<_> = events.by_ref().take(batch_size).collect();
            size_sender.send(batch.len()).ok()?;
            if batch.is_empty() { None } else { Some(batch) }
        });
        let (started, mut last_position) = (Instant::now(), 0);
        self.client.write_all(stream::iter(batches), |position| last_position = position).await?;
        self.client.status(last_position).await?;
        Ok(sizes.try_iter().sum::<usize>() as f64 / started.elapsed().as_secs_f64())
    }
}
