//! Connects to NATS, and opens or creates the stream and the snapshot archive.

use std::{path::PathBuf, sync::Arc, time::Instant};

use async_nats::{
    Client, ConnectErrorKind, ConnectOptions, Event, ServerAddr, ServerError, ServerInfo,
    jetstream::{self, stream::Config},
};
use liverank_model::{HalfLife, Reason, Result};
use liverank_rpc::{
    certificate_advice,
    timeouts::{NATS_PING_INTERVAL, NATS_REQUEST_TIMEOUT},
};
use percent_encoding::percent_decode_str;

use super::{
    archive::Archive,
    config::{new_config, read_metadata, subject},
    log::JetStreamLog,
    log_stream::{LogStream, Observed},
    request::unavailable,
    room,
    streams::{Denial, Streams, missing},
};

/// Earlier NATS servers can lose acknowledged messages.
const MIN_SERVER_VERSION: [u32; 3] = [2, 14, 3];

/// How to reach the log on NATS.
#[derive(Clone)]
pub struct NatsSettings {
    /// The servers, separated by commas. The first may hold `user:password@` or `token@`.
    pub urls: String,
    /// The stream's name.
    pub stream: String,
    /// The replica count, used only if the stream has to be created.
    pub replicas: usize,
    /// The size limit to set on the stream and on the bucket of snapshots.
    pub max_bytes: Option<i64>,
    /// A token to log in with, in place of any in `urls`.
    pub token: Option<String>,
    /// A `.creds` file.
    pub credentials: Option<PathBuf>,
    /// A CA certificate. If it is set, TLS is required.
    pub authority: Option<PathBuf>,
    /// A client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl JetStreamLog {
    /// Opens the log and the archive of its snapshots, creating them if they do not exist. Refuses
    /// a data set that has another `half_life`.
    ///
    /// Tries once: [`Reason::Unavailable`] means that it is worth trying again.
    pub async fn connect(settings: &NatsSettings, half_life: HalfLife) -> Result<(Self, Archive)> {
        let (log, archive) = Self::open(settings, Some(half_life)).await?;
        let checked = half_life.check_against(log.0.data_set.half_life);
        checked.map_err(|error| error.at(format_args!("stream {}", settings.stream)))?;
        Ok((log, archive))
    }

    /// Like [`JetStreamLog::connect`], but takes any half-life, and fails if the log does not exist.
    pub async fn connect_to_existing(settings: &NatsSettings) -> Result<Self> {
        Ok(Self::open(settings, None).await?.0)
    }

    /// A log that is missing is created only if there is a half-life for it.
    async fn open(
        settings: &NatsSettings,
        new_half_life: Option<HalfLife>,
    ) -> Result<(Self, Archive)> {
        let denial = Denial::default();
        let client = connect_client(settings, denial.clone()).await?;
        let ServerInfo { version, jetstream: has_jetstream, cluster, .. } = client.server_info();
        // A member of a cluster, or a leaf node, may pass requests on to a server that has it.
        let may_lack_jetstream = !has_jetstream && cluster.is_none();
        let version_numbers: Vec<u32> =
            version.split(['.', '-']).map_while(|part| part.parse().ok()).collect();
        if version_numbers[..] < MIN_SERVER_VERSION[..] {
            return Err(
                Reason::Mismatch.because(format!("NATS {version} is too old; use 2.14.3 or later"))
            );
        }
        let mut context = jetstream::new(client);
        context.set_timeout(NATS_REQUEST_TIMEOUT);
        let (streams, name) = (Streams { context, denial }, &settings.stream);
        let found = streams.describe(name).await.map_err(|error| {
            if may_lack_jetstream {
                Reason::Mismatch.because(format!("{error}; start NATS with --jetstream"))
            } else {
                error
            }
        });
        let description = match (found?, new_half_life) {
            (Some(description), _) => description,
            (None, None) => return Err(missing(name)),
            (None, Some(half_life)) => {
                let config = new_config(name, settings.replicas, half_life);
                room::create_log(&streams, config, settings.max_bytes).await?
            }
        };
        let config = &description.info.config;
        let (data_set, format) =
            read_metadata(config).map_err(|error| error.at(format_args!("stream {name}")))?;
        if config.num_replicas < settings.replicas {
            tracing::warn!(
                "stream {name} has {} replicas; --log-replicas sizes only a new one",
                config.num_replicas
            );
        }
        let stream = streams.context.get_stream_no_info(name).await.map_err(unavailable)?;
        let max_bytes = room::settle_log(&streams, &description.info, settings.max_bytes).await?;
        let log_config = Config { max_bytes: max_bytes.unwrap_or(-1), ..config.clone() };
        let archive = Archive::open(&streams, &log_config, settings.max_bytes, data_set).await?;
        let (name, subject) = (name.clone(), subject(name, data_set));
        let observed = Arc::new(Observed::of(&description, format).into());
        let log = LogStream { streams, stream, name, subject, data_set, observed };
        Ok((Self(log), archive))
    }
}

async fn connect_client(settings: &NatsSettings, denial: Denial) -> Result<Client> {
    // The URLs may contain a password, so no error message quotes them.
    let servers = settings.urls.split(',').map(|url| url.trim().parse::<ServerAddr>());
    let servers = servers.collect::<Result<Vec<_>, _>>();
    let servers = servers
        .map_err(|_| Reason::InvalidArgument.because("--nats: expected nats://HOST:PORT"))?;
    let mut options = ConnectOptions::new()
        .name("liverank")
        .ping_interval(NATS_PING_INTERVAL)
        .connection_timeout(NATS_REQUEST_TIMEOUT)
        .event_callback(move |event| {
            if let Event::ServerError(ServerError::Other(complaint)) = event {
                tracing::warn!("NATS complains: {complaint}");
                if complaint.to_lowercase().contains("permissions violation") {
                    *denial.lock() = Some((Instant::now(), complaint));
                }
            }
            std::future::ready(())
        });
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    options = match (servers[0].username().map(decoded), servers[0].password().map(decoded)) {
        (Some(user), Some(password)) => options.user_and_password(user, password),
        (Some(token), None) => options.token(token),
        _ => options,
    };
    if let Some(token) = settings.token.clone() {
        options = options.token(token);
    }
    if let Some(path) = &settings.credentials {
        let unreadable =
            |error| Reason::InvalidArgument.because(format!("{}: {error}", path.display()));
        options = options.credentials_file(path).await.map_err(unreadable)?;
    }
    if let Some(authority) = settings.authority.clone() {
        options = options.add_root_certificates(authority).require_tls(true);
    }
    if let Some((certificate, key)) = settings.identity.clone() {
        options = options.add_client_certificate(certificate, key).require_tls(true);
    }
    options.connect(servers).await.map_err(|error| match error.kind() {
        ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
            Reason::Unauthenticated.because(format!("NATS refuses the credentials: {error}"))
        }
        ConnectErrorKind::Configuration => {
            Reason::InvalidArgument.because(format!("NATS: {error}"))
        }
        _ => match certificate_advice(&error.to_string(), "--nats-tls-ca") {
            Some(advice) => Reason::Mismatch.because(format!("NATS: {error}: {advice}")),
            None => unavailable(error),
        },
    })
}
