//! Describes, creates and changes streams.
//!
//! It calls JetStream's API directly. The client's own methods hide the server's clock and error
//! codes, and an update through them would reset the settings that the client does not know.

use std::{
    fmt::Display,
    sync::Arc,
    time::{Instant, SystemTime},
};

use async_nats::{
    datetime::parse_rfc3339,
    jetstream::{
        Context, ErrorCode,
        context::RequestErrorKind,
        response::Response,
        stream::{Config, Info},
    },
};
use liverank_model::{Error, Reason, Result};
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::request::{from_jetstream, unavailable, with_timeout};

/// The latest complaint of NATS about a permission, and when it came. NATS sends one apart from the
/// request, which then only times out.
pub(super) type Denial = Arc<Mutex<Option<(Instant, String)>>>;

/// The streams of one account.
#[derive(Clone)]
pub(super) struct Streams {
    pub(super) context: Context,
    pub(super) denial: Denial,
}

pub(super) struct Description {
    pub(super) info: Info,
    /// The clock of the server that answered.
    pub(super) now: SystemTime,
    /// The same as `info.config`, with every field.
    config: Value,
}

impl Streams {
    /// `None` only if NATS says that there is no such stream.
    pub(super) async fn describe(&self, name: &str) -> Result<Option<Description>> {
        self.call(format!("STREAM.INFO.{name}"), json!({})).await
    }

    /// Describes a stream that must exist.
    pub(super) async fn describe_existing(&self, name: &str) -> Result<Description> {
        self.describe(name).await?.ok_or_else(|| missing(name))
    }

    /// If two processes race to create a stream, the loser gets an error that is worth a retry.
    pub(super) async fn create(&self, config: &Config) -> Result<Description> {
        let created = self.call(format!("STREAM.CREATE.{}", config.name), json!(config)).await?;
        created.ok_or_else(|| missing(&config.name))
    }

    /// Applies `change` to the stream's present configuration.
    pub(super) async fn update(&self, name: &str, change: impl FnOnce(&mut Value)) -> Result<()> {
        let mut config = self.describe_existing(name).await?.config;
        change(&mut config);
        self.call(format!("STREAM.UPDATE.{name}"), config)
            .await?
            .map(drop)
            .ok_or_else(|| missing(name))
    }

    /// The complaint about a request on `subject` that was sent at `sent`, if there was one.
    fn denial_since(&self, subject: &str, sent: Instant) -> Option<Error> {
        let (at, complaint) = self.denial.lock().clone()?;
        (at >= sent && complaint.contains(subject))
            .then(|| Reason::Mismatch.because(format!("NATS refuses: {complaint}")))
    }

    /// Like [`with_timeout`], for a request on `subject`, which the user may be denied.
    pub(super) async fn permitted<T, E: Display>(
        &self,
        subject: &str,
        request: impl Future<Output = Result<T, E>>,
    ) -> Result<T> {
        let sent = Instant::now();
        with_timeout(request)
            .await
            .map_err(|error| self.denial_since(subject, sent).unwrap_or(error))
    }

    async fn call(&self, subject: String, request: Value) -> Result<Option<Description>> {
        let sent = Instant::now();
        let answer: Value = match self.context.request(subject.clone(), &request).await {
            Ok(Response::Ok(answer)) => answer,
            Ok(Response::Err { error }) if error.error_code() == ErrorCode::STREAM_NOT_FOUND => {
                return Ok(None);
            }
            Ok(Response::Err { error }) => return Err(from_jetstream(&error)),
            Err(error) => {
                return Err(match error.kind() {
                    RequestErrorKind::TimedOut => self
                        .denial_since(&subject, sent)
                        .unwrap_or_else(|| unavailable("no answer")),
                    RequestErrorKind::NoResponders => unavailable("JetStream is not running"),
                    _ => unavailable(error),
                });
            }
        };
        let now = parse_rfc3339(answer["ts"].as_str().unwrap_or_default()).map_err(unavailable)?;
        let config = answer["config"].clone();
        let info = serde_json::from_value(answer).map_err(unavailable)?;
        Ok(Some(Description { info, now: now.into(), config }))
    }
}

pub(super) fn missing(name: &str) -> Error {
    unavailable(format_args!("there is no stream {name}"))
}
