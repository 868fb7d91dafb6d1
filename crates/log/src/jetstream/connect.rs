//! Connects to NATS, and finds or makes the stream. Its metadata holds the format and the data set.

use std::path::PathBuf;

use async_nats::{
    Client, ConnectErrorKind, ConnectOptions, ServerAddr,
    jetstream::{
        self, ErrorCode,
        context::GetStreamErrorKind,
        stream::{Config, DiscardPolicy, RetentionPolicy, StorageType},
    },
};
use liverank_model::{DataSet, Reason, Result};
use liverank_rpc::timeouts::{DUPLICATE_WINDOW, NATS_PING_INTERVAL, NATS_REQUEST_TIMEOUT};
use percent_encoding::percent_decode_str;

use super::{Archive, JetStreamLog, unavailable};
use crate::{FORMAT, check_format, new_data_set};

/// Earlier ones can lose acknowledged messages.
const MIN_SERVER: [u32; 3] = [2, 14, 3];

/// Where the log is.
#[derive(Clone)]
pub struct NatsSettings {
    /// The servers, separated by commas. The first may hold `user:password@` or `token@`.
    pub urls: String,
    /// The stream's name.
    pub stream: String,
    /// The replicas of a new stream.
    pub replicas: usize,
    /// A `.creds` file.
    pub credentials: Option<PathBuf>,
    /// With a certificate authority, TLS is required.
    pub authority: Option<PathBuf>,
    /// A client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl JetStreamLog {
    /// Opens the log and the archive of its snapshots, and makes them first if need be.
    /// Tries once: [`Reason::Unavailable`] means that it is worth trying again.
    pub async fn connect(settings: &NatsSettings) -> Result<(Self, Archive)> {
        let client = connect(settings).await?;
        let version = client.server_info().version;
        let numbers: Vec<u32> =
            version.split(['.', '-']).map_while(|part| part.parse().ok()).collect();
        if numbers[..] < MIN_SERVER[..] {
            return Err(
                Reason::Mismatch.because(format!("NATS {version} is too old; use 2.14.3 or later"))
            );
        }
        let mut context = jetstream::new(client);
        context.set_timeout(NATS_REQUEST_TIMEOUT);
        let name = &settings.stream;
        let config = match context.get_stream(name).await {
            Ok(stream) => stream.cached_info().config.clone(),
            Err(error) => match error.kind() {
                GetStreamErrorKind::JetStream(cause)
                    if cause.error_code() == ErrorCode::STREAM_NOT_FOUND =>
                {
                    // If another role is making it too, one fails here and finds it next time.
                    let made = context.create_stream(new_config(settings)).await;
                    made.map_err(unavailable)?.cached_info().config.clone()
                }
                GetStreamErrorKind::EmptyName | GetStreamErrorKind::InvalidStreamName => {
                    return Err(Reason::InvalidArgument.because(format!("--nats-stream: {error}")));
                }
                _ => return Err(unavailable(error)),
            },
        };
        let data_set =
            data_set_of(&config).map_err(|error| error.at(format_args!("stream {name}")))?;
        if config.num_replicas < settings.replicas {
            tracing::warn!(
                "stream {name} has {} replicas; --log-replicas sizes only a new one",
                config.num_replicas
            );
        }
        let stream = context.get_stream_no_info(name).await.map_err(unavailable)?;
        let archive = Archive::open(&context, name, config.num_replicas, data_set).await?;
        Ok((
            Self {
                context,
                stream,
                subject: subject(name, data_set),
                data_set,
                last_read: Default::default(),
            },
            archive,
        ))
    }
}

async fn connect(settings: &NatsSettings) -> Result<Client> {
    // The text may hold a password, so no message repeats it.
    let servers = settings.urls.split(',').map(|url| url.trim().parse::<ServerAddr>());
    let servers = servers.collect::<Result<Vec<_>, _>>();
    let servers = servers
        .map_err(|_| Reason::InvalidArgument.because("--nats: expected nats://HOST:PORT"))?;
    let mut options = ConnectOptions::new()
        .name("liverank")
        .ping_interval(NATS_PING_INTERVAL)
        .connection_timeout(NATS_REQUEST_TIMEOUT);
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    options = match (servers[0].username().map(decoded), servers[0].password().map(decoded)) {
        (Some(user), Some(password)) => options.user_and_password(user, password),
        (Some(token), None) => options.token(token),
        _ => options,
    };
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
        _ => unavailable(error),
    })
}

fn subject(stream: &str, data_set: DataSet) -> String {
    format!("{stream}.log.{data_set}")
}

fn new_config(settings: &NatsSettings) -> Config {
    let data_set = new_data_set();
    let metadata = [
        ("liverank.format", FORMAT.to_string()),
        ("liverank.data_set", data_set.to_string()),
        ("liverank.hash_key", format!("{:032x}", u128::from_le_bytes(data_set.hash_key))),
    ];
    Config {
        name: settings.stream.clone(),
        subjects: vec![subject(&settings.stream, data_set)],
        num_replicas: settings.replicas,
        storage: StorageType::File,
        retention: RetentionPolicy::Limits,
        discard: DiscardPolicy::New,
        duplicate_window: DUPLICATE_WINDOW,
        allow_atomic_publish: true,
        deny_delete: true,
        metadata: metadata.map(|(name, value)| (name.to_owned(), value)).into(),
        ..Config::default()
    }
}

/// Refuses a stream that is not liverank's, or that could drop entries by itself.
pub(super) fn data_set_of(config: &Config) -> Result<DataSet> {
    let number = |name: &str, radix| {
        let number =
            config.metadata.get(name).and_then(|text| u128::from_str_radix(text, radix).ok());
        number.ok_or_else(|| {
            Reason::Mismatch.because("it is no liverank log; choose another --nats-stream")
        })
    };
    check_format(number("liverank.format", 10)? as u32)?;
    let is_lasting = config.storage == StorageType::File
        && config.retention == RetentionPolicy::Limits
        && config.discard == DiscardPolicy::New
        && config.max_age.is_zero()
        && config.max_messages_per_subject <= 0;
    if !is_lasting {
        return Err(Reason::Mismatch.because(
            "it could drop entries: it needs file storage, limits retention, discard new, \
             and no maximum age or maximum for each subject",
        ));
    }
    Ok(DataSet {
        id: number("liverank.data_set", 16)? as u64,
        hash_key: number("liverank.hash_key", 16)?.to_le_bytes(),
    })
}
