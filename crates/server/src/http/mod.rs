//! What `serve` and `query` answer beside gRPC, on the same port. `docs/http.md` is the manual.
//!
//! A JSON call passes these layers, so tokens, limits and metrics are those of gRPC:
//!
//! 1. [`sites`] refuses what a web page from elsewhere may have sent.
//! 2. [`connect`] checks the protocol, and turns the headers into those of gRPC.
//! 3. [`crate::admission`] admits it, and counts the JSON as it arrives.
//! 4. [`transcode`] turns the JSON into protobuf, calls the gRPC service, and turns the answer back.

mod connect;
mod discard;
mod error;
mod json;
mod openapi;
mod page;
mod sites;
mod transcode;

use std::sync::{Arc, LazyLock};

use anyhow::Result;
use axum::{
    Router,
    extract::{Request, State},
    http::{
        Method, StatusCode, Version,
        header::{CONTENT_TYPE, ORIGIN},
    },
    middleware::{Next, from_fn, from_fn_with_state},
    response::{IntoResponse, Response},
    routing::get,
};
use liverank_rpc::v1::FILE_DESCRIPTOR_SET;
use prost_reflect::DescriptorPool;
use tower::ServiceExt;

pub use self::sites::{HostName, Origin};
use self::{connect::Connect, sites::AllowedHosts};
use crate::{
    admission::{Admission, admit},
    health::Health,
};

/// Which web pages may reach the server.
pub struct HttpSettings {
    /// The names that a server without tokens answers to, beside `localhost` and any IP address.
    pub allowed_hosts: Vec<HostName>,
    /// The other sites whose pages may call it.
    pub allowed_origins: Vec<Origin>,
}

/// Answers every request that is not gRPC. `services` are those of gRPC, without admission.
pub(crate) fn router(
    settings: HttpSettings,
    services: Router,
    admission: Arc<Admission>,
    health: Arc<Health>,
) -> Result<Router> {
    let pool = DescriptorPool::decode(FILE_DESCRIPTOR_SET)?;
    let has_tokens = admission.has_tokens();
    let services =
        services.layer(from_fn(transcode::transcode)).layer(from_fn_with_state(admission, admit));
    let connect = Arc::new(Connect::new(&pool, services));
    let document = Arc::new(LazyLock::new(move || format!("{:#}\n", openapi::document(&pool))));
    let openapi =
        move || async move { ([(CONTENT_TYPE, "application/json")], String::clone(&document)) };
    let mut router = page::router()
        .route("/openapi.json", get(openapi))
        .fallback(connect::call)
        .with_state(connect);
    if !settings.allowed_origins.is_empty() {
        router = router.layer(sites::cors(settings.allowed_origins));
    }
    if !has_tokens {
        let hosts = Arc::new(AllowedHosts(settings.allowed_hosts));
        router = router.layer(from_fn_with_state(hosts, sites::check_host));
    }
    Ok(router
        .layer(from_fn(discard::discard_if_refused))
        .route("/healthz", get(healthz).with_state(health)))
}

/// The middleware around gRPC, which hands every other request to `http`.
///
/// gRPC is never HTTP/1. A page that has pointed its own name at this machine may send any content
/// type, but a browser speaks HTTP/2 only to a server with a certificate for that name.
pub(crate) async fn divert(State(http): State<Router>, request: Request, next: Next) -> Response {
    let is_grpc = request.version() == Version::HTTP_2
        && match request.headers().get(CONTENT_TYPE) {
            Some(content_type) => content_type.as_bytes().starts_with(b"application/grpc"),
            // gRPC has always been served without one. A browser gives every POST an origin.
            None => request.method() == Method::POST && !request.headers().contains_key(ORIGIN),
        };
    if is_grpc { next.run(request).await } else { http.oneshot(request).await.into_response() }
}

async fn healthz(State(health): State<Arc<Health>>) -> (StatusCode, &'static str) {
    match health.is_serving().await {
        true => (StatusCode::OK, "SERVING\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "NOT_SERVING\n"),
    }
}
