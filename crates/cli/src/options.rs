//! The flags of the three services. `serve` takes them all.

use std::{path::PathBuf, sync::Arc, time::Duration};

use anyhow::Result;
use clap::value_parser;
use liverank_log::Folder;
use liverank_model::{HalfLife, Label};
use liverank_query::ApiSettings;
use liverank_social_store::SnapshotSettings;
use liverank_walks::{BlendWeights, ResetProbability, WalkSettings};

/// Where a server listens, and where commands look for it.
pub(crate) const DEFAULT_ADDRESS: &str = "127.0.0.1:50051";
const MAX_WALKS: i64 = WalkSettings::MAX_WALKS as i64;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Making walks")]
pub(crate) struct WalkOptions {
    /// The chance that a walk ends before each step, from 0.01 to 0.99
    #[arg(long, env = "LIVERANK_RESET_PROBABILITY", value_name = "P", default_value_t = WalkSettings::DEFAULT.reset, allow_negative_numbers = true)]
    reset_probability: ResetProbability,
    /// The PageRank segments stored for each user
    #[arg(long, env = "LIVERANK_WALKS", value_name = "R", default_value_t = WalkSettings::DEFAULT.walks)]
    #[arg(value_parser = value_parser!(u32).range(1..=MAX_WALKS))]
    walks: u32,
    /// The SALSA segments stored for each user and direction; 0 stores none
    #[arg(long, env = "LIVERANK_SALSA_WALKS", value_name = "R", default_value_t = WalkSettings::DEFAULT.salsa_walks)]
    #[arg(value_parser = value_parser!(u32).range(0..=MAX_WALKS))]
    salsa_walks: u32,
    /// Seeds the random choices [default: a new one each time, but 0 to query a --graph]
    #[arg(long, env = "LIVERANK_SEED", value_name = "N")]
    pub(crate) seed: Option<u64>,
}

impl WalkOptions {
    pub(crate) fn settings(&self) -> WalkSettings {
        WalkSettings {
            reset: self.reset_probability,
            walks: self.walks,
            salsa_walks: self.salsa_walks,
        }
    }

    /// As few walks as possible, for a command that reads only the edges.
    pub(crate) fn fewest(&self) -> Self {
        Self { walks: 1, salsa_walks: 0, ..self.clone() }
    }

    pub(crate) fn seed_or_random(&self) -> u64 {
        self.seed.unwrap_or_else(rand::random)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Fading")]
pub(crate) struct FadingOptions {
    /// The time in which a follow loses half of its weight, such as 90d. It is fixed when a data set is made
    #[arg(long, env = "LIVERANK_HALF_LIFE", value_name = "TIME", default_value_t = HalfLife::NONE)]
    pub(crate) half_life: HalfLife,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Storage")]
pub(crate) struct DiskOptions {
    /// The folder for this process's data; it is made if need be
    #[arg(long, env = "LIVERANK_DATA_DIR", value_name = "DIR", default_value = "liverank-data")]
    data_dir: PathBuf,
    /// Write a snapshot after this many events, or half as many as there are edges if that is more (a
    /// thirty-second, once writes pause)
    #[arg(long, env = "LIVERANK_SNAPSHOT_EVENTS", value_name = "N", default_value_t = 1_000_000)]
    #[arg(value_parser = value_parser!(u64).range(1..))]
    snapshot_events: u64,
    /// And after this long, if anything was written
    #[arg(long, env = "LIVERANK_SNAPSHOT_INTERVAL", value_name = "TIME", default_value = "1h", value_parser = humantime::parse_duration)]
    snapshot_interval: Duration,
}

impl DiskOptions {
    pub(crate) fn lock(&self) -> Result<SnapshotSettings> {
        let folder = Arc::new(Folder::lock(&self.data_dir)?);
        Ok(SnapshotSettings {
            folder,
            archive: None,
            events: self.snapshot_events,
            interval: self.snapshot_interval,
        })
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "The API")]
pub(crate) struct ApiOptions {
    /// How long the time of an event is remembered after it is written
    #[arg(long, env = "LIVERANK_TIME_WINDOW", value_name = "TIME", default_value = "7d", value_parser = humantime::parse_duration)]
    time_window: Duration,
    /// The recommendations that may run or wait at once; more get RESOURCE_EXHAUSTED
    #[arg(long, env = "LIVERANK_MAX_QUERIES", value_name = "N", default_value_t = 256)]
    #[arg(value_parser = value_parser!(u16).range(1..=4096))]
    pub(crate) max_queries: u16,
    /// The weights of the blend, for requests that give none; `liverank tune` fits them
    #[arg(long, env = "LIVERANK_BLEND", value_name = "WEIGHTS", default_value_t = BlendWeights::DEFAULT, value_parser = blend_weights)]
    blend: BlendWeights,
    /// Never recommend, name or list at the top a user with this label; may be repeated
    #[arg(long, env = "LIVERANK_NEVER_SHOW", value_name = "LABEL", value_delimiter = ',', value_parser = |text: &str| Label::new(text.trim()))]
    never_show: Vec<Label>,
}

impl ApiOptions {
    pub(crate) fn settings(&self) -> ApiSettings {
        ApiSettings {
            time_window: self.time_window,
            throttle_writers: true,
            blend: self.blend,
            never_show: self.never_show.clone(),
        }
    }
}

/// Reads `--blend`. Only the last line counts, so it also takes the whole output of `tune`.
pub(crate) fn blend_weights(text: &str) -> Result<BlendWeights> {
    Ok(text.trim_end().lines().next_back().unwrap_or_default().parse()?)
}
