//! Classifies a request by its path.

use liverank_rpc::{
    Method,
    v1::{admin_service_server, rank_service_server},
};
use tonic_health::pb::health_server;
use tonic_reflection::pb::{v1, v1alpha};

#[derive(Clone, Copy)]
pub(super) enum Route {
    Health,
    Reflection,
    Public(Method),
    /// An unknown method of a read-only service, such as one that a later release adds.
    UnknownRead,
    /// A call between the parts of a cluster, or any other unknown method.
    Other,
}

impl Route {
    pub(super) fn of(path: &str) -> Self {
        if let Some(method) = Method::from_path(path) {
            return Self::Public(method);
        }
        let service = path
            .strip_prefix('/')
            .and_then(|path| path.split_once('/'))
            .map(|(service, _)| service);
        match service {
            Some(health_server::SERVICE_NAME) => Self::Health,
            Some(
                v1::server_reflection_server::SERVICE_NAME
                | v1alpha::server_reflection_server::SERVICE_NAME,
            ) => Self::Reflection,
            Some(rank_service_server::SERVICE_NAME | admin_service_server::SERVICE_NAME) => {
                Self::UnknownRead
            }
            _ => Self::Other,
        }
    }
}
