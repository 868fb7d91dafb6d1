//! [`Api`]: the handles and settings that all calls share. The other modules implement the calls.

use std::{num::NonZero, path::PathBuf, sync::Arc, time::Duration};

use liverank_log::Log;
use liverank_model::{DataSet, HalfLife, Label};
use liverank_pagerank_store::PagerankStore;
use liverank_social_store::SocialStore;
use liverank_walks::BlendWeights;
use tokio::sync::{Semaphore, watch};

use crate::{
    clock::WriteClock,
    label_quota::LabelQuota,
    throttle::{Liveness, Throttle},
};

/// The settings of a query service.
#[derive(Clone, Debug)]
pub struct ApiSettings {
    /// How long the time of a timed event is remembered after it is written.
    pub time_window: Duration,
    /// Whether writers wait for the ranks to catch up. It must be off for a load that precedes the
    /// first growth of the walks, since there are no ranks to wait for.
    pub throttle_writers: bool,
    /// The weights of the blend, for requests that give none.
    pub blend: BlendWeights,
    /// Users with any of these labels are never recommended, listed at the top, or named.
    pub never_show: Vec<Label>,
}

impl ApiSettings {
    /// For an API that only looks at the stores.
    pub const READ_ONLY: Self = Self {
        time_window: Duration::ZERO,
        throttle_writers: false,
        blend: BlendWeights::DEFAULT,
        never_show: Vec::new(),
    };
}

/// The public API, as methods on protobuf messages. The server crate exposes it over gRPC.
pub struct Api {
    pub(crate) data_set: DataSet,
    pub(crate) log: Arc<dyn Log>,
    pub(crate) social: Arc<SocialStore>,
    pub(crate) pagerank: PagerankStore,
    pub(crate) settings: ApiSettings,
    /// Limits how many estimators run at once. There are more permits than cores, since an
    /// estimator also waits for fetches.
    pub(crate) estimator_permits: Arc<Semaphore>,
    pub(crate) throttle: Option<Throttle>,
    pub(crate) clock: WriteClock,
    pub(crate) label_quota: LabelQuota,
    pub(crate) liveness: watch::Sender<Liveness>,
    /// Where an export is spooled if the temporary folder cannot be used.
    pub(crate) spool_folder: Option<PathBuf>,
}

impl Api {
    /// The API over `log` and the stores that follow it.
    pub fn new(
        log: Arc<dyn Log>,
        social: Arc<SocialStore>,
        pagerank: PagerankStore,
        settings: ApiSettings,
    ) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Self {
            data_set: log.data_set(),
            log,
            social,
            pagerank,
            estimator_permits: Arc::new(Semaphore::new(2 * cores)),
            throttle: settings.throttle_writers.then(Throttle::default),
            clock: WriteClock::default(),
            label_quota: LabelQuota::default(),
            liveness: watch::Sender::new(Liveness { social: true, pagerank: true }),
            spool_folder: None,
            settings,
        }
    }

    /// That of the data set.
    pub fn half_life(&self) -> HalfLife {
        self.data_set.half_life
    }

    /// The same API, with a folder in which it may spool exports.
    pub fn with_spool_folder(self, spool_folder: Option<PathBuf>) -> Self {
        Self { spool_folder, ..self }
    }
}
