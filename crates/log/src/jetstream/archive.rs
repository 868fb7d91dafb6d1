//! Social Store snapshots in a JetStream object store. A replica loads them if it has no snapshot
//! of its own, or if the log has been trimmed past its position.

use std::{path::Path, time::SystemTime};

use async_nats::jetstream::{
    object_store::{ObjectInfo, ObjectMetadata, ObjectStore},
    stream::{self, Stream},
};
use futures::TryStreamExt;
use liverank_model::{DataSet, EntryId, Position, Reason, Result, ShardId};
use liverank_rpc::timeouts::UPLOAD_IDLE_TIMEOUT;
use tokio::{
    fs::File,
    io::{AsyncReadExt, AsyncWriteExt},
};

use super::{
    config::{bucket_config, check_keeps_everything},
    request::{unavailable, with_timeout},
    room,
    streams::Streams,
};

/// Each chunk waits for an fsync, so chunks are as large as NATS's default message size allows.
const CHUNK_BYTES: usize = 768 << 10;

/// The archive of one data set.
pub struct Archive {
    streams: Streams,
    objects: ObjectStore,
    bucket: String,
    /// The stream in which the object store keeps its chunks and its metadata.
    backing_stream: Stream<()>,
    data_set: DataSet,
    chunk_bytes: usize,
}

/// One snapshot in the archive. Snapshots sort by shard, then by position.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ArchivedSnapshot {
    /// The shard that wrote it.
    pub shard: ShardId,
    /// The last log position that it includes.
    pub position: Position,
    name: String,
}

impl ArchivedSnapshot {
    /// The id of the entry at its position. The first release did not record it.
    pub fn entry_id(&self) -> EntryId {
        let digits = self.name.rsplit_once('-').map(|(_, digits)| digits);
        EntryId(digits.and_then(|digits| digits.parse().ok()).unwrap_or_default())
    }
}

impl Archive {
    /// Opens or creates the archive that belongs to the stream `log`, and sets its limit to
    /// `max_bytes` if that is given.
    pub(super) async fn open(
        streams: &Streams,
        log: &stream::Config,
        max_bytes: Option<i64>,
        data_set: DataSet,
    ) -> Result<Self> {
        let (context, bucket) = (&streams.context, format!("{}-snapshots", log.name));
        let config = bucket_config(&bucket, log);
        let info = match streams.describe(&config.name).await? {
            Some(description) => description.info,
            None => streams.create(&config).await?.info,
        };
        check_keeps_everything(&info.config)
            .map_err(|error| error.at(format_args!("bucket {bucket}")))?;
        if let Some(max_bytes) = max_bytes {
            room::set_limit(streams, &info, max_bytes).await?;
        }
        // Once the log is trimmed, the snapshots are the only copy of its entries.
        if info.config.num_replicas < log.num_replicas {
            let replicas = log.num_replicas;
            match streams.update(&config.name, |json| json["num_replicas"] = replicas.into()).await
            {
                Ok(()) => tracing::warn!("bucket {bucket} now has the log's {replicas} replicas"),
                Err(error) if error.reason() == Reason::Unavailable => return Err(error),
                Err(error) => {
                    tracing::error!("bucket {bucket} needs the log's {replicas} replicas: {error}")
                }
            }
        }
        Ok(Self {
            objects: context.get_object_store(&bucket).await.map_err(unavailable)?,
            backing_stream: context.get_stream_no_info(config.name).await.map_err(unavailable)?,
            bucket,
            streams: streams.clone(),
            data_set,
            chunk_bytes: CHUNK_BYTES.min(context.client().max_payload()),
        })
    }

    /// Every completely uploaded snapshot, sorted.
    pub async fn list(&self) -> Result<Vec<ArchivedSnapshot>> {
        let mut objects = self.streams.permitted("CONSUMER.CREATE", self.objects.list()).await?;
        let mut all = Vec::new();
        while let Some(object) = with_timeout(objects.try_next()).await? {
            all.extend(self.parse_name(object.name));
        }
        all.sort_unstable();
        Ok(all)
    }

    /// Parses `DATASET_I/N_POSITION_SUFFIX`. `None` for any other name, or another data set.
    fn parse_name(&self, name: String) -> Option<ArchivedSnapshot> {
        let [data_set, shard, position, _] = name.split('_').collect::<Vec<_>>()[..] else {
            return None;
        };
        let (shard, position) = (shard.parse().ok()?, Position(position.parse().ok()?));
        (data_set == self.data_set.to_string()).then_some(ArchivedSnapshot {
            shard,
            position,
            name,
        })
    }

    /// Uploads a snapshot file. It is listed only once the upload is complete.
    pub async fn put(
        &self,
        shard: ShardId,
        position: Position,
        entry_id: EntryId,
        file: &Path,
    ) -> Result<()> {
        // Two replicas may store the same position at once, and must not write over each other.
        let name = format!(
            "{}_{shard}_{position}_{:08x}-{}",
            self.data_set,
            rand::random::<u32>(),
            entry_id.0
        );
        let metadata =
            ObjectMetadata { name, chunk_size: Some(self.chunk_bytes), ..Default::default() };
        self.objects
            .put(metadata, &mut File::open(file).await?)
            .await
            .map(drop)
            .map_err(unavailable)
    }

    /// Copies a snapshot to a file.
    pub async fn get(&self, snapshot: &ArchivedSnapshot, file: &Path) -> Result<()> {
        let mut object = with_timeout(self.objects.get(&snapshot.name)).await?;
        let (mut file, mut chunk) = (File::create(file).await?, vec![0; CHUNK_BYTES]);
        loop {
            match with_timeout(object.read(&mut chunk)).await? {
                0 => return Ok(file.flush().await?),
                length => file.write_all(&chunk[..length]).await?,
            }
        }
    }

    /// Purges the chunks of interrupted uploads, and the metadata of deleted objects.
    pub async fn sweep(&self) -> Result<()> {
        let chunk_prefix = format!("$O.{}.C.", self.bucket);
        let mut subjects =
            with_timeout(self.backing_stream.info_with_subjects(format!("{chunk_prefix}>")))
                .await?;
        let mut orphans = Vec::new();
        while let Some((subject, _)) = with_timeout(subjects.try_next()).await? {
            orphans.push(subject);
        }
        // An object missed here would lose its chunks, so read every metadata subject directly.
        let metadata_subjects =
            with_timeout(self.backing_stream.info_with_subjects(format!("$O.{}.M.>", self.bucket)))
                .await?;
        for (subject, _) in with_timeout(metadata_subjects.try_collect::<Vec<_>>()).await? {
            let entry =
                with_timeout(self.backing_stream.get_last_raw_message_by_subject(&subject)).await?;
            let object: ObjectInfo = serde_json::from_slice(&entry.payload).map_err(unavailable)?;
            if object.deleted {
                with_timeout(self.backing_stream.purge().filter(subject)).await?;
            } else {
                orphans.retain(|orphan| orphan.strip_prefix(&chunk_prefix) != Some(&object.nuid));
            }
        }
        for orphan in orphans {
            let last =
                with_timeout(self.backing_stream.get_last_raw_message_by_subject(&orphan)).await?;
            if SystemTime::from(last.time).elapsed().is_ok_and(|idle| idle > UPLOAD_IDLE_TIMEOUT) {
                with_timeout(self.backing_stream.purge().filter(orphan)).await?;
            }
        }
        Ok(())
    }

    /// Deletes a snapshot.
    pub async fn delete(&self, snapshot: &ArchivedSnapshot) -> Result<()> {
        with_timeout(self.objects.delete(&snapshot.name)).await
    }
}
