//! The trait of a store's shard, and its two gRPC adapters.
//!
//! A shard in this process implements the trait itself. [`ShardServer`] offers such a shard over gRPC,
//! and [`Replicas`] implements the trait by calling whichever replica of a shard answers.

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Instant,
};

use liverank_model::{Error, Format, Reason, Result};
use parking_lot::Mutex;
use tokio::time::timeout_at;
use tonic::{Request, Response, Status};

use crate::{
    internal::Origin,
    scatter::Answer,
    status::{from_status, to_status},
    timeouts::{REPLICA_PING_TIMEOUT, REPLICA_RETRY_PAUSE, REPLICA_WAIT},
    transport::{Dialer, Link, deadline_of},
};

/// The header in which a role tells the newest format that it understands.
const FORMAT_HEADER: &str = "liverank-format";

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

            /// A client for each single replica, with its address. Empty for an in-process shard.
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
        pub struct $adapter(pub $crate::store::ShardServer<dyn $shard>);

        #[tonic::async_trait]
        impl $service for $adapter {
            $(
                async fn $call(
                    &self,
                    request: tonic::Request<$request>,
                ) -> Result<tonic::Response<$response>, tonic::Status> {
                    self.0
                        .answer(request, |shard, request, deadline| shard.$call(request, deadline))
                        .await
                }
            )*
        }
    };
}

/// A shard in this process that is served to other processes.
pub struct ShardServer<S: ?Sized> {
    /// The shard.
    pub shard: Arc<S>,
    /// While this is false, calls fail at once, so that the caller can try another replica.
    pub is_ready: Box<dyn Fn() -> bool + Send + Sync>,
}

impl<S: ?Sized> ShardServer<S> {
    /// Answers one call.
    pub async fn answer<'a, Q, A: Answer, F: Future<Output = Result<A>>>(
        &'a self,
        request: Request<Q>,
        call: impl FnOnce(&'a S, Q, Instant) -> F,
    ) -> Result<Response<A>, Status> {
        if !(self.is_ready)() {
            return Err(to_status(Reason::Unavailable.because("it is still catching up")));
        }
        let deadline = deadline_of(&request, REPLICA_WAIT);
        let header = request.metadata().get(FORMAT_HEADER);
        let number = header.and_then(|value| value.to_str().ok()?.parse().ok());
        let understood = Format::from_field(number.unwrap_or_default());
        let answer = call(&self.shard, request.into_inner(), deadline).await.map_err(to_status)?;
        // An earlier release would drop the fields that it does not know, without a word.
        let needed = Format::from_field(answer.origin().data_format);
        if needed > understood {
            let cause = format!(
                "its data has format {needed}, and the caller reads up to format {understood}; \
                 run a newer release there"
            );
            return Err(to_status(Reason::Mismatch.because(cause)));
        }
        Ok(Response::new(answer))
    }
}

struct Replica {
    address: String,
    link: Link,
    /// When the latest call failed, if it did.
    failed_at: Mutex<Option<Instant>>,
}

impl Replica {
    /// Whether it is worth a call. After a failure, that is so for one call in each pause.
    fn claim_attempt(&self) -> bool {
        match &mut *self.failed_at.lock() {
            Some(at) if at.elapsed() < REPLICA_RETRY_PAUSE => false,
            Some(at) => {
                *at = Instant::now();
                true
            }
            None => true,
        }
    }
}

/// The replicas of one shard. Calls stay with one replica for as long as it answers.
pub struct Replicas {
    replicas: Vec<Replica>,
    /// The index of the replica to try first.
    preferred: AtomicUsize,
    /// Every later answer must come from the same shard and data set.
    first_origin: OnceLock<Origin>,
}

impl Replicas {
    /// The replicas at the comma-separated `addresses`.
    pub fn new(addresses: &str, dialer: &Dialer) -> Result<Self> {
        let dial =
            |address: &str| Ok((address.to_owned(), dialer.dial(address, REPLICA_PING_TIMEOUT)?));
        let links = addresses.split(',').map(str::trim).map(dial).collect::<Result<_>>()?;
        Ok(Self::from_links(links))
    }

    fn from_links(links: Vec<(String, Link)>) -> Self {
        let replica = |(address, link)| Replica { address, link, failed_at: Mutex::default() };
        let replicas = links.into_iter().map(replica).collect();
        Self { replicas, preferred: AtomicUsize::new(0), first_origin: OnceLock::new() }
    }

    /// A client for each single replica, with its address.
    pub fn each(&self) -> impl Iterator<Item = (String, Self)> {
        self.replicas.iter().map(|Replica { address, link, .. }| {
            (address.clone(), Self::from_links(vec![(address.clone(), link.clone())]))
        })
    }

    /// Tries each replica in turn, and repeats the round as long as some replica is only behind. If
    /// all that answer are cut off from their source, the freshest answer is used.
    pub async fn call<Q: Clone, A: Answer, F: Future<Output = Result<Response<A>, Status>>>(
        &self,
        message: Q,
        deadline: Instant,
        call: impl Fn(Link, Request<Q>) -> F,
    ) -> Result<A> {
        let first = self.preferred.load(Relaxed);
        loop {
            let (mut failures, mut stale) = (Vec::new(), None::<A>);
            for index in (first..self.replicas.len()).chain(0..first) {
                let replica = &self.replicas[index];
                // With an answer in hand, do not wait for the same dead replica at every call.
                if stale.is_some() && !replica.claim_attempt() {
                    continue;
                }
                match self.call_one(replica, message.clone(), deadline, &call).await {
                    Ok(answer) if !answer.origin().is_cut_off => {
                        self.preferred.store(index, Relaxed);
                        return Ok(answer);
                    }
                    Ok(answer) => {
                        let position = answer.origin().position;
                        if stale.as_ref().is_none_or(|stale| stale.origin().position < position) {
                            self.preferred.store(index, Relaxed);
                            stale = Some(answer);
                        }
                    }
                    Err(error) if Instant::now() >= deadline && stale.is_none() => {
                        // This replica may be hung, so the next call starts with another.
                        self.preferred.store((index + 1) % self.replicas.len(), Relaxed);
                        return Err(Reason::DeadlineExceeded.because(error.to_string()));
                    }
                    Err(error) => failures.push(error),
                }
            }
            if let Some(answer) = stale {
                return Ok(answer);
            }
            let error = combined_error(&failures);
            if error.reason() != Reason::DeadlineExceeded {
                return Err(error);
            }
        }
    }

    async fn call_one<Q, A: Answer, F: Future<Output = Result<Response<A>, Status>>>(
        &self,
        replica: &Replica,
        message: Q,
        deadline: Instant,
        call: impl Fn(Link, Request<Q>) -> F,
    ) -> Result<A> {
        let mut request = Request::new(message);
        request.metadata_mut().insert(FORMAT_HEADER, Format::NEWEST.0.into());
        request.set_timeout(deadline.saturating_duration_since(Instant::now()));
        // The request's own time-out starts only once there is a connection.
        let answer = match timeout_at(deadline.into(), call(replica.link.clone(), request)).await {
            Ok(Ok(response)) => self.check_origin(response.into_inner()),
            Ok(Err(status)) => Err(from_status(status)),
            Err(_) => Err(Reason::DeadlineExceeded.because("it did not answer in time")),
        };
        *replica.failed_at.lock() = answer.is_err().then(Instant::now);
        answer.map_err(|error| error.at(&replica.address))
    }

    /// Refuses an answer whose shard or data set differs from the first answer's.
    fn check_origin<A: Answer>(&self, answer: A) -> Result<A> {
        let origin = answer.origin();
        let first = *self.first_origin.get_or_init(|| origin);
        origin.check(first.data_set, first.shard as usize, first.shards as usize).map(|()| answer)
    }
}

/// Joins the errors of all replicas, under the reason for which a retry is most likely to succeed.
fn combined_error(failures: &[Error]) -> Error {
    let rank = |error: &&Error| match error.reason() {
        Reason::DeadlineExceeded => 0,
        Reason::TooFarBehind => 1,
        Reason::Unavailable => 2,
        _ => 3,
    };
    let message = failures.iter().map(Error::to_string).collect::<Vec<_>>().join("; ");
    match failures.iter().min_by_key(rank) {
        Some(error) => error.with_message(message),
        None => Reason::Unavailable.because(message),
    }
}
