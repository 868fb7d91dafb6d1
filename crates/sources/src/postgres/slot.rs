//! All the state of a sync, which PostgreSQL keeps: a slot, a publication of the same name, and a
//! [`Record`] as the comment on that publication.
//!
//! The record is written before each step that it announces, so a kill at any moment leaves a state
//! that the next start can go on from.

use anyhow::{Context, Result, bail, ensure};
use pgwire_replication::Lsn;
use serde::{Deserialize, Serialize};

use super::{
    connection::{Connection, identifier, literal},
    error::TryAgain,
    table::{Source, Table},
};

/// The version of the [`Record`].
const FORMAT: u32 = 1;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Record {
    liverank_sync: u32,
    pub(super) source: Source,
    /// That of the server which has the table's past.
    pub(super) data_set: String,
    pub(super) stage: Stage,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Stage {
    /// Nothing is written yet, and there may be no slot.
    New,
    /// The slot is older than every row that has been copied, so it has any delete of one.
    Copying,
    /// The slot is made anew, the table is copied, and what it lacks is removed.
    Resyncing,
    Following,
}

impl Record {
    pub(super) fn new(source: Source, data_set: String, stage: Stage) -> Self {
        Self { liverank_sync: FORMAT, source, data_set, stage }
    }
}

/// The slot and the publication called `name`.
pub(super) struct Slot<'a> {
    pub(super) database: &'a mut Connection,
    pub(super) name: &'a str,
}

impl Slot<'_> {
    /// Keeps other syncs of this name out, until the connection ends.
    pub(super) async fn lock(&mut self) -> Result<()> {
        let sql = format!(
            "SELECT pg_try_advisory_lock(hashtext('liverank sync'), hashtext({}))",
            literal(self.name)
        );
        ensure!(
            self.database.query_one(&sql).await? == ["t"],
            TryAgain("another sync of this name is running")
        );
        Ok(())
    }

    /// `None` if there is no publication.
    pub(super) async fn record(&mut self) -> Result<Option<Record>> {
        #[derive(Deserialize)]
        struct Version {
            liverank_sync: u32,
        }
        let name = self.name;
        let sql = format!(
            "SELECT obj_description(oid, 'pg_publication') FROM pg_publication WHERE pubname = {}",
            literal(name)
        );
        let Some([comment]) = self.database.query(&sql).await?.pop() else { return Ok(None) };
        let Ok(Version { liverank_sync: format }) = serde_json::from_str(&comment) else {
            bail!("the publication {name} is not one of liverank; pass another --name");
        };
        ensure!(
            format <= FORMAT,
            "the publication {name} has format {format}, which needs a newer release"
        );
        serde_json::from_str(&comment)
            .with_context(|| format!("the comment on the publication {name} is damaged"))
    }

    /// The position that was last confirmed. `None` if the slot is gone, or has lost its WAL.
    pub(super) async fn position(&mut self) -> Result<Option<Lsn>> {
        let sql = format!(
            "SELECT confirmed_flush_lsn, wal_status, database = current_database() AND plugin = 'pgoutput' \
             FROM pg_replication_slots WHERE slot_name = {}",
            literal(self.name)
        );
        let Some([position, status, is_ours]) = self.database.query(&sql).await?.pop() else {
            return Ok(None);
        };
        ensure!(
            is_ours == "t",
            "the slot {} belongs to another database or program; pass another --name",
            self.name
        );
        Ok(position.parse().ok().filter(|_| status != "lost"))
    }

    /// Whether the publication has the table, and the table still has its name.
    pub(super) async fn publishes(&mut self, table: &Table) -> Result<bool> {
        let sql = format!(
            "SELECT 1 FROM pg_publication_rel JOIN pg_publication p ON p.oid = prpubid JOIN pg_class c ON c.oid = prrelid \
             JOIN pg_namespace n ON n.oid = relnamespace WHERE pubname = {} AND prrelid = {} AND format('%I.%I', nspname, relname) = {}",
            literal(self.name),
            table.oid,
            literal(&table.name)
        );
        Ok(!self.database.query::<1>(&sql).await?.is_empty())
    }

    /// The statements that make the publication anew.
    fn publishing_sql(&self, table: &Table, record: &Record) -> Result<Vec<String>> {
        let (name, source) = (identifier(self.name), &record.source);
        // From 18 on, a generated column of the replica identity must be published, or the application's deletes fail.
        let generated =
            if table.server_version >= 18 { ", publish_generated_columns = stored" } else { "" };
        Ok(vec![
            format!("DROP PUBLICATION IF EXISTS {name};"),
            format!(
                "CREATE PUBLICATION {name} FOR TABLE {}{} WITH (publish_via_partition_root{generated});",
                source.table,
                source.where_clause()
            ),
            self.saving_sql(record)?,
        ])
    }

    fn saving_sql(&self, record: &Record) -> Result<String> {
        Ok(format!(
            "COMMENT ON PUBLICATION {} IS {};",
            identifier(self.name),
            literal(&serde_json::to_string(record)?)
        ))
    }

    /// Only the table's owner may publish it. For any other role, this is what a superuser must run.
    pub(super) async fn sql_beyond_the_role(
        &mut self,
        table: &Table,
        record: &Record,
    ) -> Result<Vec<String>> {
        let sql = format!(
            "SELECT pg_has_role(relowner, 'USAGE') AND has_database_privilege(current_database(), 'CREATE'), \
             quote_ident(current_user) FROM pg_class WHERE oid = {}",
            table.oid
        );
        let [may_publish, role] = self.database.query_one(&sql).await?;
        if may_publish == "t" {
            return Ok(Vec::new());
        }
        let hand_over = format!("ALTER PUBLICATION {} OWNER TO {role};", identifier(self.name));
        Ok([self.publishing_sql(table, record)?, vec![hand_over]].concat())
    }

    /// It happens whole or not at all.
    pub(super) async fn publish(&mut self, table: &Table, record: &Record) -> Result<()> {
        let sql = self.publishing_sql(table, record)?.concat();
        self.database.execute(&sql).await.context("the publication cannot be made")
    }

    pub(super) async fn save(&mut self, record: &Record) -> Result<()> {
        let sql = self.saving_sql(record)?;
        self.database.execute(&sql).await
    }

    /// It waits for the transactions that are open. The publication must be older than the slot.
    pub(super) async fn create_anew(&mut self) -> Result<()> {
        self.drop_slot().await?;
        tracing::info!("creating the slot {}, which waits for open transactions", self.name);
        self.database
            .execute(&format!(
                "SELECT lsn FROM pg_create_logical_replication_slot({}, 'pgoutput')",
                literal(self.name)
            ))
            .await
    }

    /// Returns whether there was one.
    pub(super) async fn drop_slot(&mut self) -> Result<bool> {
        let sql = format!(
            "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots \
             WHERE slot_name = {} AND database = current_database() AND plugin = 'pgoutput'",
            literal(self.name)
        );
        Ok(!self.database.query::<1>(&sql).await?.is_empty())
    }

    pub(super) async fn drop_publication(&mut self) -> Result<()> {
        self.database
            .execute(&format!("DROP PUBLICATION IF EXISTS {}", identifier(self.name)))
            .await
    }
}
