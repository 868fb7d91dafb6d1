//! The trait of a store's shard, and its two gRPC adapters.
//!
//! A shard in this process implements the trait itself. [`Served`] offers such a shard over gRPC,
//! and [`Replicas`] implements the trait by calling whichever replica of a shard answers.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use liverank_model::{Error, Reason, Result};
use tonic::{Request, Response, Status};

use crate::{
    status::{from_status, to_status},
    transport::{Dialer, Link, deadline_of},
};

/// How long a replica waits for a position before its caller should try another.
const TURN: Duration = Duration::from_secs(1);
/// A replica that leaves a ping unanswered for this long counts as dead.
const PING_PATIENCE: Duration = Duration::from_secs(3);

/// Declares a store's trait, with one method for each call, and implements both adapters.
#[macro_export]
macro_rules! store_api {
    (
        $(#[$doc:meta])* trait $shard:ident, served by $service:path, called by $client:ident;
        $($call:ident($request:ty) -> $response:ty;)*
    ) => {
        $(#[$doc])*
        #[tonic::async_trait]
        pub trait $shard: Send + Sync {
            $(
                #[doc = concat!("Answers a [`", stringify!($request), "`] by `deadline`.")]
                async fn $call(
                    &self,
                    request: $request,
                    deadline: std::time::Instant,
                ) -> liverank_model::Result<$response>;
            )*

            /// Each replica by itself, with its address. None for a shard in this process.
            fn replicas(&self) -> Vec<(String, std::sync::Arc<dyn $shard>)> {
                Vec::new()
            }
        }

        #[tonic::async_trait]
        impl $shard for $crate::store::Replicas {
            $(
                async fn $call(
                    &self,
                    request: $request,
                    deadline: std::time::Instant,
                ) -> liverank_model::Result<$response> {
                    let call = |link, request| async move {
                        let mut client = $client::new(link).max_decoding_message_size(usize::MAX);
                        client.$call(request).await
                    };
                    self.call(request, deadline, call).await
                }
            )*

            fn replicas(&self) -> Vec<(String, std::sync::Arc<dyn $shard>)> {
                self.each().map(|(address, one)| (address, std::sync::Arc::new(one) as _)).collect()
            }
        }

        /// The gRPC service of a shard in this process.
        pub struct Service(pub $crate::store::Served<dyn $shard>);

        #[tonic::async_trait]
        impl $service for Service {
            $(
                async fn $call(
                    &self,
                    request: tonic::Request<$request>,
                ) -> Result<tonic::Response<$response>, tonic::Status> {
                    self.0.answer(request, |shard, request, by| shard.$call(request, by)).await
                }
            )*
        }
    };
}

/// A shard of this process, as other processes call it.
pub struct Served<S: ?Sized> {
    /// The shard.
    pub shard: Arc<S>,
    /// A shard that is catching up says so at once, so that its caller loses no time.
    pub is_ready: Box<dyn Fn() -> bool + Send + Sync>,
}

impl<S: ?Sized> Served<S> {
    /// Answers one call.
    pub async fn answer<'a, Q, A, F: Future<Output = Result<A>>>(
        &'a self,
        request: Request<Q>,
        call: impl FnOnce(&'a S, Q, Instant) -> F,
    ) -> Result<Response<A>, Status> {
        if !(self.is_ready)() {
            return Err(to_status(Reason::Unavailable.because("it is still catching up")));
        }
        let deadline = deadline_of(&request, TURN);
        call(&self.shard, request.into_inner(), deadline)
            .await
            .map(Response::new)
            .map_err(to_status)
    }
}

/// The replicas of one shard. Calls stay with one replica for as long as it answers.
pub struct Replicas {
    links: Vec<(String, Link)>,
    preferred: AtomicUsize,
}

impl Replicas {
    /// The replicas at `addresses`, which commas separate.
    pub fn new(addresses: &str, dialer: &Dialer) -> Result<Self> {
        let dial = |address: &str| Ok((address.to_owned(), dialer.dial(address, PING_PATIENCE)?));
        let links = addresses.split(',').map(str::trim).map(dial).collect::<Result<_>>()?;
        Ok(Self { links, preferred: AtomicUsize::new(0) })
    }

    /// Each replica by itself, with its address.
    pub fn each(&self) -> impl Iterator<Item = (String, Self)> {
        let alone = |link: &(String, Link)| Self { links: vec![link.clone()], preferred: 0.into() };
        self.links.iter().map(move |link| (link.0.clone(), alone(link)))
    }

    /// Tries each replica in turn, and goes round again while some replica is merely behind.
    pub async fn call<Q: Clone, A, F: Future<Output = Result<Response<A>, Status>>>(
        &self,
        message: Q,
        deadline: Instant,
        call: impl Fn(Link, Request<Q>) -> F,
    ) -> Result<A> {
        let first = self.preferred.load(Relaxed);
        loop {
            let mut failures: Vec<Error> = Vec::new();
            for place in (first..self.links.len()).chain(0..first) {
                let (address, link) = &self.links[place];
                let mut request = Request::new(message.clone());
                request.set_timeout(deadline.saturating_duration_since(Instant::now()));
                let error = match call(link.clone(), request).await {
                    Ok(response) => {
                        self.preferred.store(place, Relaxed);
                        return Ok(response.into_inner());
                    }
                    Err(status) => from_status(status).at(address),
                };
                if Instant::now() >= deadline {
                    // It may hang, so the next call starts with another.
                    self.preferred.store((place + 1) % self.links.len(), Relaxed);
                    return Err(Reason::DeadlineExceeded.because(error.to_string()));
                }
                if !error.reason().is_retryable() {
                    return Err(error);
                }
                failures.push(error);
            }
            let some = |reason| failures.iter().any(|failure| failure.reason() == reason);
            if !some(Reason::DeadlineExceeded) {
                let lost = some(Reason::TooFarBehind);
                let reason = if lost { Reason::TooFarBehind } else { Reason::Unavailable };
                let failures: Vec<_> = failures.iter().map(Error::to_string).collect();
                return Err(reason.because(failures.join("; ")));
            }
        }
    }
}
