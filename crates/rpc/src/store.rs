//! The trait of a store's shard, and its two gRPC adapters.
//!
//! A shard in this process implements the trait itself. [`Served`] offers such a shard over gRPC,
//! and [`Replicas`] implements the trait by calling whichever replica of a shard answers.

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Instant,
};

use liverank_model::{Error, Reason, Result};
use tonic::{Request, Response, Status};

use crate::{
    internal::Origin,
    scatter::Answer,
    status::{from_status, to_status},
    timeouts::{REPLICA_PING_TIMEOUT, REPLICA_WAIT},
    transport::{Dialer, Link, deadline_of},
};

/// Declares a store's trait, with one method for each call, and implements both adapters.
#[macro_export]
macro_rules! store_api {
    (
        $(#[$doc:meta])* trait $shard:ident, served as $adapter:ident by $service:path, called by $client:ident;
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
        pub struct $adapter(pub $crate::store::Served<dyn $shard>);

        #[tonic::async_trait]
        impl $service for $adapter {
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
        let deadline = deadline_of(&request, REPLICA_WAIT);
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
    identity: OnceLock<Origin>,
}

impl Replicas {
    /// The replicas at `addresses`, which commas separate.
    pub fn new(addresses: &str, dialer: &Dialer) -> Result<Self> {
        let dial =
            |address: &str| Ok((address.to_owned(), dialer.dial(address, REPLICA_PING_TIMEOUT)?));
        let links = addresses.split(',').map(str::trim).map(dial).collect::<Result<_>>()?;
        Ok(Self::of(links))
    }

    fn of(links: Vec<(String, Link)>) -> Self {
        Self { links, preferred: AtomicUsize::new(0), identity: OnceLock::new() }
    }

    /// Each replica by itself, with its address.
    pub fn each(&self) -> impl Iterator<Item = (String, Self)> {
        self.links.iter().map(|link| (link.0.clone(), Self::of(vec![link.clone()])))
    }

    /// Tries each replica in turn, and goes round again while some replica is merely behind. The
    /// answer of one that is cut off from the log counts only if there is no better.
    pub async fn call<Q: Clone, A: Answer, F: Future<Output = Result<Response<A>, Status>>>(
        &self,
        message: Q,
        deadline: Instant,
        call: impl Fn(Link, Request<Q>) -> F,
    ) -> Result<A> {
        let first = self.preferred.load(Relaxed);
        loop {
            let (mut failures, mut stale) = (Vec::new(), None);
            for place in (first..self.links.len()).chain(0..first) {
                let (address, link) = &self.links[place];
                let mut request = Request::new(message.clone());
                request.set_timeout(deadline.saturating_duration_since(Instant::now()));
                let answer = call(link.clone(), request).await.map_err(from_status);
                match answer
                    .and_then(|response| self.accept(response.into_inner()))
                    .map_err(|error| error.at(address))
                {
                    Ok(answer) if answer.origin().is_cut_off => stale = stale.or(Some(answer)),
                    Ok(answer) => {
                        self.preferred.store(place, Relaxed);
                        return Ok(answer);
                    }
                    Err(error) if Instant::now() >= deadline => {
                        // It may hang, so the next call starts with another.
                        self.preferred.store((place + 1) % self.links.len(), Relaxed);
                        return stale
                            .ok_or_else(|| Reason::DeadlineExceeded.because(error.to_string()));
                    }
                    Err(error) => failures.push(error),
                }
            }
            match (stale, combined_error(&failures)) {
                (Some(answer), _) => return Ok(answer),
                (None, error) if error.reason() == Reason::DeadlineExceeded => {}
                (None, error) => return Err(error),
            }
        }
    }

    /// Refuses an answer from another shard or data set than that of the first answer.
    fn accept<A: Answer>(&self, answer: A) -> Result<A> {
        let origin = answer.origin();
        let first = *self.identity.get_or_init(|| origin);
        origin.check(first.data_set, first.shard as usize, first.shards as usize).map(|()| answer)
    }
}

/// One error for all replicas, with the reason that leaves the most hope of an answer.
fn combined_error(failures: &[Error]) -> Error {
    let by_hope = [Reason::DeadlineExceeded, Reason::TooFarBehind, Reason::Unavailable];
    let rank = |error: &&Error| by_hope.iter().take_while(|&&hope| hope != error.reason()).count();
    let message = failures.iter().map(Error::to_string).collect::<Vec<_>>().join("; ");
    match failures.iter().min_by_key(rank) {
        Some(error) => error.with_message(message),
        None => Reason::Unavailable.because(message),
    }
}
