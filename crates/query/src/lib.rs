//! The query service: the whole public API, over a log and the two stores. It keeps no state that
//! matters, so any number may run side by side.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own.

mod export;
mod grpc;
mod limits;
mod names;
mod neighbors;
mod recommend;
mod scores;
mod status;
mod throttle;
mod users;
mod write;

use std::{sync::Arc, time::Duration};

use liverank_log::Log;
use liverank_model::DataSet;
use liverank_pagerank_store::PagerankStore;
use liverank_social_store::SocialStore;

pub use self::{grpc::Door, limits::MAX_EVENTS};
use self::{limits::Permits, throttle::Throttle};

/// The settings of a query service.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// How long the time of a timed event is remembered after it is written.
    pub time_window: Duration,
    /// The recommendations that may run or wait at once.
    pub max_queries: usize,
    /// Whether writers wait for the ranks. A load before the walks first grow must not.
    pub throttles: bool,
}

/// The public API, in the types of its messages. A [`Door`] puts it on gRPC.
pub struct Api {
    data_set: DataSet,
    log: Arc<dyn Log>,
    social: Arc<SocialStore>,
    pagerank: PagerankStore,
    settings: Settings,
    permits: Permits,
    throttle: Option<Throttle>,
}

impl Api {
    /// The API over `log` and the stores that follow it.
    pub fn new(
        log: Arc<dyn Log>,
        social: Arc<SocialStore>,
        pagerank: PagerankStore,
        settings: Settings,
    ) -> Self {
        let (data_set, permits) = (log.data_set(), Permits::new(settings.max_queries));
        Self {
            data_set,
            log,
            social,
            pagerank,
            settings,
            permits,
            throttle: settings.throttles.then(Throttle::default),
        }
    }
}
