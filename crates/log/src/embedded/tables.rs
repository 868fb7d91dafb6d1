//! The embedded log's two redb tables: its settings, and its entries by position.

use std::path::Path;

use bytes::Bytes;
use liverank_model::{DataSet, EntryId, Error, Format, HalfLife, Position, Reason, Result};
use redb::{
    Builder, Database, ReadableDatabase, ReadableTable, TableDefinition, backends::InMemoryBackend,
};

use crate::{
    event_log::{Entry, trimmed_error},
    format::check_version,
};

const SETTINGS: TableDefinition<&str, u128> = TableDefinition::new("settings");
const ENTRIES: TableDefinition<u64, &[u8]> = TableDefinition::new("entries");

/// Entries are read once, in order, so a large cache would only cost memory.
const CACHE_BYTES: usize = 2 << 20;
const BYTES_PER_READ: usize = 1 << 20;

pub(super) struct Tables {
    database: Database,
    pub(super) data_set: DataSet,
    /// The highest format that an entry may have.
    pub(super) format: Format,
    /// The entries up to and including this position have been trimmed.
    pub(super) trimmed: Position,
}

impl Tables {
    /// Empty tables, in a new file or in memory, whose first entry will follow `trimmed`.
    pub(super) fn create(
        path: Option<&Path>,
        data_set: DataSet,
        format: Format,
        trimmed: Position,
    ) -> Result<Self> {
        let database = match path {
            Some(path) => builder().create(path),
            None => builder().create_with_backend(InMemoryBackend::new()),
        };
        let database = database.map_err(from_redb)?;
        let transaction = database.begin_write().map_err(from_redb)?;
        transaction.open_table(ENTRIES).map_err(from_redb)?;
        let mut settings = transaction.open_table(SETTINGS).map_err(from_redb)?;
        for (name, value) in [
            ("format", format.0.into()),
            ("data_set", data_set.id.into()),
            ("hash_key", u128::from_le_bytes(data_set.hash_key)),
            ("half_life_ms", data_set.half_life.0.into()),
            ("trimmed", trimmed.0.into()),
        ] {
            settings.insert(name, value).map_err(from_redb)?;
        }
        drop(settings);
        transaction.commit().map_err(from_redb)?;
        Ok(Self { database, data_set, format, trimmed })
    }

    /// Opens a file, and verifies every checksum in it.
    pub(super) fn open(path: &Path) -> Result<Self> {
        let database = builder().set_check_integrity_on_open(true).open(path).map_err(from_redb)?;
        let transaction = database.begin_read().map_err(from_redb)?;
        let settings = transaction.open_table(SETTINGS).map_err(from_redb)?;
        let setting = |name| match settings.get(name).map_err(from_redb)? {
            Some(value) => Ok(value.value()),
            None => Err(Reason::Damaged.because(format!("it is damaged: {name} is missing"))),
        };
        let format = check_version(setting("format")? as u32, Format::NEWEST)?;
        let (id, hash_key) = (setting("data_set")? as u64, setting("hash_key")?.to_le_bytes());
        let trimmed = Position(setting("trimmed")? as u64);
        // The first release does not write this one.
        let half_life = settings.get("half_life_ms").map_err(from_redb)?;
        let half_life = HalfLife(half_life.map_or(0, |value| value.value() as u64));
        Ok(Self { database, data_set: DataSet { id, hash_key, half_life }, format, trimmed })
    }

    pub(super) fn set_format(&mut self, format: Format) -> Result<()> {
        let transaction = self.database.begin_write().map_err(from_redb)?;
        let mut settings = transaction.open_table(SETTINGS).map_err(from_redb)?;
        settings.insert("format", u128::from(format.0)).map_err(from_redb)?;
        drop(settings);
        transaction.commit().map_err(from_redb)?;
        self.format = format;
        Ok(())
    }

    pub(super) fn end(&self) -> Result<Position> {
        let transaction = self.database.begin_read().map_err(from_redb)?;
        let entries = transaction.open_table(ENTRIES).map_err(from_redb)?;
        let last = entries.last().map_err(from_redb)?;
        Ok(last.map_or(self.trimmed, |(position, _)| Position(position.value())))
    }

    /// Stores `payloads` after `end`, with one fsync, and returns the new end.
    pub(super) fn append<'a>(
        &self,
        mut end: Position,
        payloads: impl IntoIterator<Item = &'a Bytes>,
    ) -> Result<Position> {
        let transaction = self.database.begin_write().map_err(from_redb)?;
        let mut entries = transaction.open_table(ENTRIES).map_err(from_redb)?;
        for payload in payloads {
            end = end.next();
            entries.insert(end.0, &payload[..]).map_err(from_redb)?;
        }
        drop(entries);
        transaction.commit().map_err(from_redb)?;
        Ok(end)
    }

    /// The next entries after `position`, up to about a megabyte.
    pub(super) fn read_after(&self, position: Position) -> Result<Vec<Entry>> {
        if position < self.trimmed {
            return Err(trimmed_error(position.next()));
        }
        let transaction = self.database.begin_read().map_err(from_redb)?;
        let table = transaction.open_table(ENTRIES).map_err(from_redb)?;
        let (mut entries, mut bytes) = (Vec::new(), 0);
        for row in table.range(position.next().0..).map_err(from_redb)? {
            let (position, payload) = row.map_err(from_redb)?;
            let payload = Bytes::copy_from_slice(payload.value());
            bytes += payload.len() + size_of::<Entry>();
            entries.push(Entry {
                position: Position(position.value()),
                id: EntryId::default(),
                payload,
            });
            if bytes >= BYTES_PER_READ {
                break;
            }
        }
        Ok(entries)
    }

    /// New tables that hold only the entries after `position`.
    pub(super) fn copy_after(&self, position: Position, path: Option<&Path>) -> Result<Self> {
        let copy = Self::create(path, self.data_set, self.format, position)?;
        let mut end = position;
        loop {
            let entries = self.read_after(end)?;
            if entries.is_empty() {
                return Ok(copy);
            }
            end = copy.append(end, entries.iter().map(|entry| &entry.payload))?;
        }
    }
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

pub(super) fn recovering_error() -> Error {
    Reason::Unavailable.because("it is recovering from a disk error")
}

fn from_redb(error: impl Into<redb::Error>) -> Error {
    use std::io::ErrorKind::{InvalidData, UnexpectedEof};
    match error.into() {
        redb::Error::Io(error) if !matches!(error.kind(), InvalidData | UnexpectedEof) => {
            error.into()
        }
        redb::Error::PreviousIo => recovering_error(),
        other => Reason::Damaged.because(format!("it is damaged ({other})")),
    }
}
