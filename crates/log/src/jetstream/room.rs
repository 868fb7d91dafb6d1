//! Gives the log and the bucket of snapshots a size limit each.
//!
//! At a stream's limit, NATS refuses a message and carries on. At the server's own limit, a
//! replicated stream loses its leader instead. NATS reserves a stream's limit when it is set, so
//! streams that all have one never reach the server's.

use async_nats::jetstream::stream::{Config, Info};
use liverank_model::{Reason, Result};

use super::streams::{Description, Streams};

/// In the log's metadata: the largest limit that NATS accepted when the log was created.
const ROOM_KEY: &str = "liverank.room";
const MAX_ROOM_BYTES: i64 = 1 << 44;
const MIN_ROOM_BYTES: i64 = 1 << 16;
/// By default the log and the bucket each get one part in this many of the room.
const PARTS: i64 = 3;

/// Creates the log with the limit `max_bytes`, or else with as much as NATS will reserve. NATS does
/// not tell its clients how much that is. Call [`settle_log`] next.
pub(super) async fn create_log(
    streams: &Streams,
    mut config: Config,
    max_bytes: Option<i64>,
) -> Result<Description> {
    if let Some(max_bytes) = max_bytes {
        return streams.create(&Config { max_bytes, ..config }).await;
    }
    config.max_bytes = MAX_ROOM_BYTES;
    loop {
        config.metadata.insert(ROOM_KEY.into(), config.max_bytes.to_string());
        match streams.create(&config).await {
            Err(error)
                if error.reason() == Reason::StorageFull && config.max_bytes > MIN_ROOM_BYTES =>
            {
                config.max_bytes = config.max_bytes / 4 * 3;
            }
            outcome => return outcome,
        }
    }
}

/// Returns the log's limit, after it has set it to `max_bytes`, or has cut a new log down to its
/// share of the room. `None` for a log without a limit.
pub(super) async fn settle_log(
    streams: &Streams,
    log: &Info,
    max_bytes: Option<i64>,
) -> Result<Option<i64>> {
    let Config { name, max_bytes: present, metadata, .. } = &log.config;
    let has_all_room = metadata.get(ROOM_KEY) == Some(&present.to_string());
    let Some(max_bytes) = max_bytes.or(has_all_room.then_some(present / PARTS)) else {
        if *present <= 0 {
            tracing::warn!(
                "stream {name} has no size limit, so a full NATS would lose its leader; set --nats-max-bytes"
            );
        }
        return Ok((*present > 0).then_some(*present));
    };
    set_limit(streams, log, max_bytes).await?;
    Ok(Some(max_bytes))
}

/// Sets the limit of `stream`, if it is not that already.
pub(super) async fn set_limit(streams: &Streams, stream: &Info, max_bytes: i64) -> Result<()> {
    let (Config { name, max_bytes: present, .. }, used) =
        (&stream.config, stream.state.bytes as i64);
    if *present == max_bytes {
        return Ok(());
    }
    // NATS meets a lowered limit by deleting the oldest messages. Leave a margin for new ones.
    let is_lowered = *present <= 0 || max_bytes < *present;
    if is_lowered && max_bytes / 2 < used {
        return Err(Reason::InvalidArgument.because(format!(
            "--nats-max-bytes: stream {name} holds {used} bytes; allow at least twice that"
        )));
    }
    streams.update(name, |config| config["max_bytes"] = max_bytes.into()).await?;
    tracing::info!("stream {name} may hold {max_bytes} bytes");
    Ok(())
}
