//! Classifies a request by its path.

use liverank_rpc::{
    Method,
    internal::{pagerank_store_service_server, social_store_service_server},
    v1::{admin_service_server, rank_service_server},
};
use tonic_health::pb::health_server;
use tonic_reflection::pb::{v1, v1alpha};

const FEED_METHODS: [&str; 6] =
    ["Hold", "AwaitChanges", "ReadChanges", "Sample", "SumLists", "ReadPage"];

#[derive(Clone, Copy)]
pub(super) enum Route {
    Health,
    Reflection,
    Public(Method),
    /// An unknown method of a read-only service, such as one that a later release adds.
    UnknownRead,
    /// A call that a query makes to a store.
    StoreRead,
    /// A call to the Social Store under a hold: for the walks' repairs, or for an export.
    Feed,
    /// Any other unknown method.
    Other,
}

impl Route {
    pub(super) fn of(path: &str) -> Self {
        if let Some(method) = Method::from_path(path) {
            return Self::Public(method);
        }
        let Some((service, method)) = path.strip_prefix('/').and_then(|path| path.split_once('/'))
        else {
            return Self::Other;
        };
        match service {
            health_server::SERVICE_NAME => Self::Health,
            v1::server_reflection_server::SERVICE_NAME
            | v1alpha::server_reflection_server::SERVICE_NAME => Self::Reflection,
            rank_service_server::SERVICE_NAME | admin_service_server::SERVICE_NAME => {
                Self::UnknownRead
            }
            social_store_service_server::SERVICE_NAME if FEED_METHODS.contains(&method) => {
                Self::Feed
            }
            social_store_service_server::SERVICE_NAME
            | pagerank_store_service_server::SERVICE_NAME => Self::StoreRead,
            _ => Self::Other,
        }
    }
}
