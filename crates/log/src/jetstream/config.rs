//! The configuration of the log's stream and of the snapshots' bucket. The stream's metadata holds
//! the format and the data set.

use async_nats::jetstream::stream::{Config, DiscardPolicy, RetentionPolicy, StorageType};
use liverank_model::{DataSet, Format, HalfLife, Reason, Result};
use liverank_rpc::timeouts::DUPLICATE_WINDOW;

use crate::{event_log::new_data_set, format::check_version};

/// In the metadata: the highest format that an entry may have.
pub(super) const FORMAT_KEY: &str = "liverank.format";
/// In the metadata, in milliseconds. The first release does not write it.
const HALF_LIFE_KEY: &str = "liverank.half_life_ms";

pub(super) fn subject(stream: &str, data_set: DataSet) -> String {
    format!("{stream}.log.{data_set}")
}

/// The configuration of a new stream, with a new data set.
pub(super) fn new_config(stream: &str, replicas: usize, half_life: HalfLife) -> Config {
    let data_set = new_data_set(half_life);
    let metadata = [
        (FORMAT_KEY, Format::NEWEST.to_string()),
        ("liverank.data_set", data_set.to_string()),
        (HALF_LIFE_KEY, half_life.0.to_string()),
        ("liverank.hash_key", format!("{:032x}", u128::from_le_bytes(data_set.hash_key))),
    ];
    Config {
        name: stream.to_owned(),
        subjects: vec![subject(stream, data_set)],
        num_replicas: replicas,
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

/// The stream behind a new object store, with the replicas and the size limit of `log`.
pub(super) fn bucket_config(bucket: &str, log: &Config) -> Config {
    Config {
        name: format!("OBJ_{bucket}"),
        subjects: vec![format!("$O.{bucket}.C.>"), format!("$O.{bucket}.M.>")],
        num_replicas: log.num_replicas,
        max_bytes: log.max_bytes,
        storage: StorageType::File,
        discard: DiscardPolicy::New,
        allow_rollup: true,
        allow_direct: true,
        ..Config::default()
    }
}

/// Reads the data set and its format. Refuses a stream that is not liverank's, or that could drop
/// entries by itself.
pub(super) fn read_metadata(config: &Config) -> Result<(DataSet, Format)> {
    let number = |name: &str, radix| {
        let number =
            config.metadata.get(name).and_then(|text| u128::from_str_radix(text, radix).ok());
        number.ok_or_else(|| {
            Reason::Mismatch.because("it is no liverank log; choose another --nats-stream")
        })
    };
    let format = check_version(number(FORMAT_KEY, 10)? as u32, Format::NEWEST)?;
    check_keeps_everything(config)?;
    let id = number("liverank.data_set", 16)? as u64;
    let hash_key = number("liverank.hash_key", 16)?.to_le_bytes();
    let half_life =
        if config.metadata.contains_key(HALF_LIFE_KEY) { number(HALF_LIFE_KEY, 10)? } else { 0 };
    Ok((DataSet { id, hash_key, half_life: HalfLife(half_life as u64) }, format))
}

/// Refuses a stream that could drop messages by itself.
pub(super) fn check_keeps_everything(config: &Config) -> Result<()> {
    let keeps_all_entries = config.storage == StorageType::File
        && config.retention == RetentionPolicy::Limits
        && config.discard == DiscardPolicy::New
        && config.max_age.is_zero()
        && config.max_messages_per_subject <= 0;
    if !keeps_all_entries {
        return Err(Reason::Mismatch.because(
            "it could drop entries: it needs file storage, limits retention, discard new, \
             and no maximum age or maximum for each subject",
        ));
    }
    Ok(())
}
