//! Brings the publication and the slot to where the table can be copied or followed, or says why not.

use anyhow::{Result, bail, ensure};

use super::{
    checks,
    error::MissingSql,
    options::Meaning,
    server::Server,
    slot::{Record, Slot, Stage},
    table::{Source, Table},
};

pub(super) const PASS_RESYNC: &str = "pass --resync to make the graph equal to the table again";

/// Returns the record, whose stage says what is left to do. With `resync`, the old one is overruled.
pub(super) async fn prepare(
    slot: &mut Slot<'_>,
    table: &Table,
    source: Source,
    server: &Server<impl Default>,
    resync: bool,
) -> Result<Record> {
    let (name, old) = (slot.name, slot.record().await?);
    let (has_slot, is_published) = (slot.position().await?.is_some(), slot.publishes(table).await?);
    if let Some(other) =
        old.as_ref().map(|old| &old.source.table).filter(|other| **other != source.table)
    {
        ensure!(is_published, "{name} is the name of the sync of {other}; pass another --name");
    }
    let stage = match &old {
        _ if resync => Stage::Resyncing,
        None => {
            ensure!(
                !has_slot,
                "the slot {name} is there, but its publication is gone; {PASS_RESYNC}"
            );
            Stage::New
        }
        Some(old) if old.stage == Stage::New => Stage::New,
        Some(old) => {
            ensure!(
                old.data_set == server.data_set,
                "the server is not the one that got this table's past: it is new, or was restored. For this server, {PASS_RESYNC}; for a second server, pass another --name"
            );
            ensure!(
                old.source == source,
                "the sync was made with other flags: {}. Pass those, or {PASS_RESYNC}",
                old.source
            );
            ensure!(
                is_published,
                "{} has been replaced by another table; {PASS_RESYNC}",
                source.table
            );
            ensure!(
                has_slot || old.stage == Stage::Resyncing,
                "the slot {name} is gone or has lost its WAL, so changes were missed; {PASS_RESYNC}"
            );
            old.stage
        }
    };
    let needs_publishing =
        !is_published || old.is_none_or(|old| old.source.condition != source.condition);
    let mut record = Record::new(source, server.data_set.clone(), stage);
    let mut missing = checks::missing_sql(slot.database, table, &record.source, name).await?;
    if needs_publishing {
        missing.extend(slot.sql_beyond_the_role(table, &record).await?);
    }
    if !missing.is_empty() {
        bail!(MissingSql(missing));
    }

    if matches!(stage, Stage::New | Stage::Resyncing) {
        if needs_publishing {
            slot.publish(table, &record).await?
        } else {
            slot.save(&record).await?
        }
        slot.create_anew().await?;
    }
    if stage == Stage::New {
        if server.has_edges && record.source.meaning == Meaning::Follow {
            tracing::warn!(
                "the server has edges already, and they stay; to remove those that the table lacks, pass --resync"
            );
        }
        record.stage = Stage::Copying;
        slot.save(&record).await?;
    }
    Ok(record)
}

/// The slot goes first, since it is what fills the disk.
pub(super) async fn remove(slot: &mut Slot<'_>) -> Result<()> {
    let (name, has_publication) = (slot.name, slot.record().await?.is_some());
    let had_slot = slot.drop_slot().await?;
    slot.drop_publication().await?;
    if had_slot || has_publication {
        tracing::info!("dropped the slot and the publication {name}");
    } else {
        tracing::warn!(
            "there is no slot and no publication {name}; if the sync had another name, pass --name"
        );
    }
    Ok(())
}
