//! The query service's parts. The other modules add its calls.

use std::{num::NonZero, sync::Arc, time::Duration};

use liverank_log::Log;
use liverank_model::DataSet;
use liverank_pagerank_store::PagerankStore;
use liverank_social_store::SocialStore;
use tokio::sync::Semaphore;

use crate::throttle::Throttle;

/// The settings of a query service.
#[derive(Clone, Copy, Debug)]
pub struct ApiSettings {
    /// How long the time of a timed event is remembered after it is written.
    pub time_window: Duration,
    /// Whether writers wait for the ranks. A load before the walks first grow must not.
    pub throttles: bool,
}

/// The public API, in the types of its messages. The server puts it on gRPC.
pub struct Api {
    pub(crate) data_set: DataSet,
    pub(crate) log: Arc<dyn Log>,
    pub(crate) social: Arc<SocialStore>,
    pub(crate) pagerank: PagerankStore,
    pub(crate) settings: ApiSettings,
    /// The recommendations that compute at once. More than the cores, since they wait for fetches.
    pub(crate) estimators: Arc<Semaphore>,
    pub(crate) throttle: Option<Throttle>,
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
            settings,
            estimators: Arc::new(Semaphore::new(2 * cores)),
            throttle: settings.throttles.then(Throttle::default),
        }
    }
}
