//! A connection to PostgreSQL, for SQL or for replication. Every value is text.
//!
//! `pgwire-replication` has the messages and SCRAM. Its own client is not used, since that holds all
//! the rows of a query in memory, and brings a second TLS library into the build.

use std::time::SystemTime;

use anyhow::{Context, Result, bail};
use bytes::{Buf, Bytes};
use liverank_rpc::timeouts::DATABASE_LOGIN_TIMEOUT;
use pgwire_replication::{
    Lsn,
    protocol::{
        BackendMessage, ReplicationCopyData, encode_standby_status_update,
        framing::{MessageReader, write_copy_data, write_query},
        parse_copy_data, unix_to_pg_timestamp,
    },
};
use tokio::io::BufReader;

use super::{
    address::Address,
    error::{DatabaseError, TryAgain},
    login::{Socket, log_in},
};

// The tags of the server's messages.
const DATA_ROW: u8 = b'D';
const READY: u8 = b'Z';
const STREAM_STARTED: u8 = b'W';
const STREAM_DATA: u8 = b'd';
const STREAM_ENDED: [u8; 2] = [b'c', b'C'];

/// The values of a row. `None` is NULL.
pub(super) type Values = Vec<Option<String>>;

pub(super) struct Connection {
    socket: BufReader<Box<dyn Socket>>,
    reader: MessageReader,
}

impl Connection {
    pub(super) async fn open(address: &Address, for_replication: bool) -> Result<Self> {
        let open = async {
            let socket = BufReader::with_capacity(1 << 17, log_in(address, for_replication).await?);
            let mut connection = Self { socket, reader: MessageReader::new() };
            while connection.next_message().await?.tag != READY {}
            anyhow::Ok(connection)
        };
        let opened = tokio::time::timeout(DATABASE_LOGIN_TIMEOUT, open).await;
        opened.unwrap_or_else(|elapsed| Err(elapsed.into())).with_context(|| address.to_string())
    }

    async fn next_message(&mut self) -> Result<BackendMessage> {
        let message = self
            .reader
            .read(&mut self.socket)
            .await
            .context("the connection to PostgreSQL is lost")?;
        if message.is_error() {
            bail!(DatabaseError::parse(&message.payload));
        }
        Ok(message)
    }

    /// Sends statements, whose rows [`Connection::next_row`] then returns.
    pub(super) async fn start(&mut self, sql: &str) -> Result<()> {
        Ok(write_query(&mut self.socket, sql).await?)
    }

    pub(super) async fn next_row(&mut self) -> Result<Option<Values>> {
        loop {
            let message = self.next_message().await?;
            match message.tag {
                DATA_ROW => return values(message.payload).map(Some),
                READY => return Ok(None),
                _ => {}
            }
        }
    }

    /// All the rows, which must have `N` values each. NULL becomes the empty text. The connection
    /// stays usable after an error in the SQL.
    pub(super) async fn query<const N: usize>(&mut self, sql: &str) -> Result<Vec<[String; N]>> {
        self.start(sql).await?;
        let mut rows = Vec::new();
        loop {
            match self.next_row().await {
                Ok(Some(values)) => {
                    let texts: Vec<_> = values.into_iter().map(Option::unwrap_or_default).collect();
                    rows.push(
                        texts
                            .try_into()
                            .ok()
                            .context("a row has another number of values than was asked for")?,
                    );
                }
                Ok(None) => return Ok(rows),
                Err(error) => {
                    _ = self.next_row().await;
                    return Err(error);
                }
            }
        }
    }

    pub(super) async fn query_one<const N: usize>(&mut self, sql: &str) -> Result<[String; N]> {
        self.query(sql).await?.pop().context("a query gave no row")
    }

    pub(super) async fn execute(&mut self, sql: &str) -> Result<()> {
        self.query::<1>(sql).await.map(drop)
    }

    /// Streams the slot from the position that was last confirmed.
    pub(super) async fn start_replication(&mut self, name: &str) -> Result<()> {
        let options =
            format!("proto_version '1', publication_names {}", literal(&identifier(name)));
        self.start(&format!("START_REPLICATION SLOT {} LOGICAL 0/0 ({options})", identifier(name)))
            .await?;
        while self.next_message().await?.tag != STREAM_STARTED {}
        Ok(())
    }

    /// Nothing is lost if the future is dropped.
    pub(super) async fn next_of_stream(&mut self) -> Result<ReplicationCopyData> {
        loop {
            let message = self.next_message().await?;
            if message.tag == STREAM_DATA {
                return Ok(parse_copy_data(message.payload)?);
            } else if STREAM_ENDED.contains(&message.tag) {
                bail!(TryAgain("PostgreSQL has ended the stream"));
            }
        }
    }

    /// Lets PostgreSQL drop the WAL before `position`.
    pub(super) async fn confirm(&mut self, position: Lsn, asks_for_reply: bool) -> Result<()> {
        let now = unix_to_pg_timestamp(now_us());
        Ok(write_copy_data(
            &mut self.socket,
            &encode_standby_status_update(position, now, asks_for_reply),
        )
        .await?)
    }
}

/// Unix time in microseconds.
pub(super) fn now_us() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as i64
}

/// Each value follows its length, which is negative for NULL.
fn values(mut payload: Bytes) -> Result<Values> {
    let count = payload.try_get_u16()?;
    let value = |_| {
        let Ok(length) = usize::try_from(payload.try_get_i32()?) else { return Ok(None) };
        let text =
            String::from_utf8(payload.get(..length).context("a row is cut short")?.to_vec())?;
        payload.advance(length);
        Ok(Some(text))
    };
    (0..count).map(value).collect()
}

/// Quotes a name for SQL.
pub(super) fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// Quotes a text for SQL, whatever `standard_conforming_strings` is.
pub(super) fn literal(text: &str) -> String {
    let prefix = if text.contains('\\') { "E" } else { "" };
    format!("{prefix}'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}
