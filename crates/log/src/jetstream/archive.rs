//! The snapshots that a blank replica starts from, in a JetStream object store beside the log.

use std::{path::Path, time::SystemTime};

use async_nats::jetstream::{
    Context,
    object_store::{Config, ObjectInfo, ObjectMetadata, ObjectStore},
    stream::Stream,
};
use futures::TryStreamExt;
use liverank_model::{DataSet, Position, Result, ShardId};
use liverank_rpc::timeouts::UPLOAD_IDLE_TIMEOUT;
use tokio::{
    fs::File,
    io::{AsyncReadExt, AsyncWriteExt},
};

use super::request::{in_time, unavailable};

/// Each chunk waits for an fsync, so they are as large as the default message size allows.
const CHUNK_BYTES: usize = 768 << 10;

/// The archive of one data set.
pub struct Archive {
    objects: ObjectStore,
    bucket: String,
    /// The stream behind the objects.
    chunks: Stream<()>,
    data_set: DataSet,
    chunk_bytes: usize,
}

/// One snapshot in the archive. In this order, the latest of a shard comes last.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Archived {
    /// Whose it is.
    pub shard: ShardId,
    /// What it reflects.
    pub position: Position,
    name: String,
}

impl Archive {
    pub(super) async fn open(
        context: &Context,
        stream: &str,
        replicas: usize,
        data_set: DataSet,
    ) -> Result<Self> {
        let bucket = format!("{stream}-snapshots");
        let objects = match context.get_object_store(&bucket).await {
            Ok(objects) => objects,
            Err(_) => {
                let config =
                    Config { bucket: bucket.clone(), num_replicas: replicas, ..Config::default() };
                context.create_object_store(config).await.map_err(unavailable)?
            }
        };
        let chunks =
            context.get_stream_no_info(format!("OBJ_{bucket}")).await.map_err(unavailable)?;
        Ok(Self {
            bucket,
            chunks,
            objects,
            data_set,
            chunk_bytes: CHUNK_BYTES.min(context.client().max_payload()),
        })
    }

    /// Every whole snapshot, in order.
    pub async fn list(&self) -> Result<Vec<Archived>> {
        let (mut objects, mut all) = (in_time(self.objects.list()).await?, Vec::new());
        while let Some(object) = in_time(objects.try_next()).await? {
            all.extend(self.parse(object.name));
        }
        all.sort_unstable();
        Ok(all)
    }

    fn parse(&self, name: String) -> Option<Archived> {
        let [data_set, shard, position, _] = name.split('_').collect::<Vec<_>>()[..] else {
            return None;
        };
        let (shard, position) = (shard.parse().ok()?, Position(position.parse().ok()?));
        (data_set == self.data_set.to_string()).then_some(Archived { shard, position, name })
    }

    /// Stores a file. It is listed only once all of it is there.
    pub async fn put(&self, shard: ShardId, position: Position, file: &Path) -> Result<()> {
        // Two replicas may store the same position at once, and must not write over each other.
        let name = format!("{}_{shard}_{position}_{:08x}", self.data_set, rand::random::<u32>());
        let metadata =
            ObjectMetadata { name, chunk_size: Some(self.chunk_bytes), ..Default::default() };
        self.objects
            .put(metadata, &mut File::open(file).await?)
            .await
            .map(drop)
            .map_err(unavailable)
    }

    /// Copies a snapshot to a file.
    pub async fn get(&self, snapshot: &Archived, file: &Path) -> Result<()> {
        let mut object = in_time(self.objects.get(&snapshot.name)).await?;
        let (mut file, mut chunk) = (File::create(file).await?, vec![0; CHUNK_BYTES]);
        loop {
            match in_time(object.read(&mut chunk)).await? {
                0 => return Ok(file.flush().await?),
                length => file.write_all(&chunk[..length]).await?,
            }
        }
    }

    /// Deletes the chunks of uploads that were cut off, which belong to no object.
    pub async fn sweep(&self) -> Result<()> {
        let prefix = format!("$O.{}.C.", self.bucket);
        let mut subjects = in_time(self.chunks.info_with_subjects(format!("{prefix}>"))).await?;
        let mut uploads = Vec::new();
        while let Some((subject, _)) = in_time(subjects.try_next()).await? {
            uploads.push(subject);
        }
        // An object's chunks must never go, so the list has to be whole: one entry for each name.
        let names =
            in_time(self.chunks.info_with_subjects(format!("$O.{}.M.>", self.bucket))).await?;
        for (name, _) in in_time(names.try_collect::<Vec<_>>()).await? {
            let entry = in_time(self.chunks.get_last_raw_message_by_subject(&name)).await?;
            let object: ObjectInfo = serde_json::from_slice(&entry.payload).map_err(unavailable)?;
            if object.deleted {
                in_time(self.chunks.purge().filter(name)).await?;
            } else {
                uploads.retain(|upload| upload.strip_prefix(&prefix) != Some(&object.nuid));
            }
        }
        for upload in uploads {
            let last = in_time(self.chunks.get_last_raw_message_by_subject(&upload)).await?;
            if SystemTime::from(last.time).elapsed().is_ok_and(|idle| idle > UPLOAD_IDLE_TIMEOUT) {
                in_time(self.chunks.purge().filter(upload)).await?;
            }
        }
        Ok(())
    }

    /// Deletes a snapshot.
    pub async fn delete(&self, snapshot: &Archived) -> Result<()> {
        in_time(self.objects.delete(&snapshot.name)).await
    }
}
