//! The standard gRPC health service. A check asks the role at that moment, so it never lags behind
//! the calls that the role has answered.

use std::{sync::Arc, time::Duration};

use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status};
use tonic_health::{
    ServingStatus,
    pb::{HealthCheckRequest, HealthCheckResponse, health_server},
    server::{HealthReporter, HealthService},
};

/// How often watchers, the metric and the log learn of a change.
const UPDATE_INTERVAL: Duration = Duration::from_millis(20);

/// Whether a role is ready.
#[tonic::async_trait]
pub trait Readiness: Send + Sync {
    /// What is known now.
    fn is_ready(&self) -> bool;

    /// Finds out anew, if that takes calls to other roles.
    async fn refresh(&self) {}
}

impl<F: Fn() -> bool + Send + Sync> Readiness for F {
    fn is_ready(&self) -> bool {
        self()
    }
}

pub(crate) struct Health {
    services: &'static [&'static str],
    readiness: Arc<dyn Readiness>,
    stopping: CancellationToken,
    reporter: HealthReporter,
    /// What `reporter` was last told.
    reported: Mutex<Option<bool>>,
}

impl Health {
    pub(crate) fn new(
        services: &'static [&'static str],
        readiness: Arc<dyn Readiness>,
        stopping: CancellationToken,
    ) -> Self {
        let (reporter, reported) = (HealthReporter::new(), Mutex::new(None));
        Self { services, readiness, stopping, reporter, reported }
    }

    pub(crate) async fn keep_updating(&self) {
        loop {
            tokio::time::sleep(UPDATE_INTERVAL).await;
            self.update().await;
        }
    }

    pub(crate) async fn update(&self) {
        let mut reported = self.reported.lock().await;
        let is_stopping = self.stopping.is_cancelled();
        let is_ready = !is_stopping && self.readiness.is_ready();
        if *reported == Some(is_ready) {
            return;
        }
        metrics::gauge!("liverank_ready").set(u8::from(is_ready));
        let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
        // The empty name stands for the server as a whole.
        for service in self.services.iter().chain(&[""]) {
            self.reporter.set_service_status(service, status).await;
        }
        if is_ready {
            tracing::info!("ready");
        } else if reported.is_some() && !is_stopping {
            tracing::info!("not ready");
        }
        *reported = Some(is_ready);
    }

    /// Asks the role now.
    pub(crate) async fn is_serving(&self) -> bool {
        self.readiness.refresh().await;
        self.update().await;
        *self.reported.lock().await == Some(true)
    }

    fn service(&self) -> HealthService {
        HealthService::from_health_reporter(self.reporter.clone())
    }
}

#[tonic::async_trait]
impl health_server::Health for Health {
    type WatchStream = <HealthService as health_server::Health>::WatchStream;

    async fn check(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<HealthCheckResponse>, Status> {
        self.is_serving().await;
        self.service().check(request).await
    }

    async fn watch(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        self.update().await;
        self.service().watch(request).await
    }
}
