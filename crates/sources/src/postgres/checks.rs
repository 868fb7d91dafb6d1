//! What the database must have before anything is created. Nothing here changes it.
//!
//! The replica identity matters most. Once a table is published, PostgreSQL refuses the application's own
//! updates and deletes if the table has no identity, or if the row filter uses a column outside of it.

use anyhow::{Context, Result, ensure};

use super::{
    connection::{Connection, identifier, literal},
    error::DatabaseError,
    options::Meaning,
    table::{Source, Table},
};

const UNDEFINED_COLUMN: &str = "42703";
const LAST_BUILT_IN_OID: u32 = 16_383;

/// The SQL that the server or the role lacks for reading `source` through the slot `name`.
pub(super) async fn missing_sql(
    database: &mut Connection,
    table: &Table,
    source: &Source,
    name: &str,
) -> Result<Vec<String>> {
    let (oid, table_name) = (table.oid, &table.name);
    let [is_standby, role, schema] = database
        .query_one(&format!(
            "SELECT pg_is_in_recovery(), quote_ident(current_user), \
             relnamespace::regnamespace FROM pg_class WHERE oid = {oid}"
        ))
        .await?;
    ensure!(is_standby == "f", "it is a standby; connect to the primary");
    ensure!(
        source.condition.is_none() || table.server_version >= 15,
        "--where needs PostgreSQL 15 or later"
    );

    ensure_valid_condition(database, table, source).await?;
    let setting = |name: &str| format!("current_setting('{name}')::int");
    let (slots, senders) = (setting("max_replication_slots"), setting("max_wal_senders"));
    let restart = "-- and then restart PostgreSQL";
    let needs = [
        ("current_setting('wal_level') = 'logical'".into(), format!("ALTER SYSTEM SET wal_level = logical; {restart}")),
        (
            format!("(SELECT count(*) FROM pg_replication_slots WHERE slot_name <> {}) < {slots}", literal(name)),
            format!("ALTER SYSTEM SET max_replication_slots = {}; {restart}", database.query_one::<1>(&format!("SELECT {slots} + 10")).await?[0]),
        ),
        (format!("{senders} > 0"), format!("ALTER SYSTEM SET max_wal_senders = 10; {restart}")),
        (
            // Amazon RDS grants it by a role.
            "EXISTS (SELECT FROM pg_roles WHERE rolname = current_user AND (rolsuper OR rolreplication) \
             OR rolname = 'rds_replication' AND pg_has_role(oid, 'USAGE'))".into(),
            format!("ALTER ROLE {role} REPLICATION;"),
        ),
        (format!("has_schema_privilege({}::regnamespace, 'USAGE')", literal(&schema)), format!("GRANT USAGE ON SCHEMA {schema} TO {role};")),
        (format!("has_table_privilege({oid}, 'SELECT')"), format!("GRANT SELECT ON {table_name} TO {role};")),
        (format!("NOT row_security_active({oid})"), format!("ALTER ROLE {role} BYPASSRLS;")),
    ];
    let mut missing = Vec::new();
    for (condition, sql) in needs {
        if database.query_one(&format!("SELECT {condition}")).await? != ["t"] {
            missing.push(sql);
        }
    }
    missing.extend(missing_identities(database, table, source).await?);
    Ok(missing)
}

/// The SQL for the table and each of its partitions whose replica identity lacks a column that is needed.
pub(super) async fn missing_identities(
    database: &mut Connection,
    table: &Table,
    source: &Source,
) -> Result<Vec<String>> {
    let oid = table.oid;
    let leaves = format!(
        "SELECT c.oid, format('%I.%I', nspname, relname) FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace \
         WHERE relreplident <> 'f' AND relkind = 'r' AND (c.oid = {oid} OR c.oid IN (SELECT relid FROM pg_partition_tree({oid}::oid))) ORDER BY 2"
    );
    let mut missing = Vec::new();
    for [leaf, leaf_name] in database.query(&leaves).await? {
        let (mut is_covered, mut better) = (false, "FULL".to_owned());
        for index in unique_indexes(database, &leaf).await? {
            if index.can_be_identity && covers(database, table, source, &index.columns).await? {
                is_covered |= index.is_identity;
                better = format!("USING INDEX {}", index.name);
            }
        }
        // Dropping an index would leave a partition without an identity, and FULL is as safe for all.
        let identity = if table.is_partitioned { "FULL" } else { &better };
        missing.extend(
            (!is_covered).then(|| format!("ALTER TABLE {leaf_name} REPLICA IDENTITY {identity};")),
        );
    }
    Ok(missing)
}

/// What may make the graph differ from what the user expects.
pub(super) async fn warnings(
    database: &mut Connection,
    table: &Table,
    source: &Source,
    has_half_life: bool,
) -> Result<Vec<String>> {
    let indexes = unique_indexes(database, &table.oid.to_string()).await?;
    // A partial index helps only if the condition repeats its predicate.
    let bare = |sql: &str| sql.to_lowercase().replace(['(', ')', ' ', '"'], "");
    let condition = bare(source.condition.as_deref().unwrap_or_default());
    let keeps_edges_unique = |index: &UniqueIndex| {
        condition.contains(&bare(&index.predicate))
            && index.columns.iter().all(|column| [&source.from, &source.to].contains(&column))
    };
    let mut warnings = Vec::new();
    if !indexes.iter().any(keeps_edges_unique) {
        warnings.push(format!("no unique index covers {:?} and {:?}. If two rows hold one edge, deleting either removes it", source.from, source.to));
    }
    if let Some(column) = table.deletion_column().filter(|_| source.condition.is_none()) {
        warnings.push(format!(
            "every row counts, whatever its {column:?} is; to leave some out, pass --where"
        ));
    }
    if has_half_life && source.meaning == Meaning::Follow && source.time.is_none() {
        warnings.push("for the half-life every copied follow is from now; if the table has times, pass --time-column".into());
    }
    if table.is_partitioned {
        warnings.push("attaching, detaching or dropping a partition is not replicated, and needs --resync. A new partition needs the replica identity of the others".into());
    }
    Ok(warnings)
}

struct UniqueIndex {
    /// Quoted for SQL.
    name: String,
    columns: Vec<String>,
    /// Empty unless it is partial.
    predicate: String,
    can_be_identity: bool,
    is_identity: bool,
}

/// Those of plain columns that are checked at once, and not at the commit.
async fn unique_indexes(database: &mut Connection, oid: &str) -> Result<Vec<UniqueIndex>> {
    let sql = format!(
        "SELECT quote_ident(i.relname), json_agg(attname), pg_get_expr(indpred, indrelid), indpred IS NULL AND bool_and(attnotnull), \
         CASE t.relreplident WHEN 'd' THEN indisprimary ELSE t.relreplident = 'i' AND indisreplident END \
         FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_class t ON t.oid = indrelid \
         JOIN pg_attribute ON attrelid = indrelid AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1]) \
         WHERE indrelid = {oid} AND indisunique AND indisvalid AND indimmediate AND indexprs IS NULL \
         GROUP BY 1, 3, 5, indpred IS NULL ORDER BY 1"
    );
    let index = |[name, columns, predicate, can_be_identity, is_identity]: [String; 5]| {
        let [can_be_identity, is_identity] =
            [can_be_identity, is_identity].map(|truth| truth == "t");
        Ok(UniqueIndex {
            name,
            columns: serde_json::from_str(&columns)?,
            predicate,
            can_be_identity,
            is_identity,
        })
    };
    database.query(&sql).await?.into_iter().map(index).collect()
}

/// Whether `columns` hold both endpoints, and all that the condition uses.
async fn covers(
    database: &mut Connection,
    table: &Table,
    source: &Source,
    columns: &[String],
) -> Result<bool> {
    if !columns.contains(&source.from) || !columns.contains(&source.to) {
        return Ok(false);
    }
    condition_uses_only(database, table, source, columns).await
}

async fn condition_uses_only(
    database: &mut Connection,
    table: &Table,
    source: &Source,
    columns: &[String],
) -> Result<bool> {
    let list: Vec<_> = columns.iter().map(|column| identifier(column)).collect();
    match try_condition(database, table, source, &list.join(", ")).await {
        Err(error)
            if error
                .downcast_ref()
                .is_some_and(|error: &DatabaseError| error.code == UNDEFINED_COLUMN) =>
        {
            Ok(false)
        }
        outcome => outcome.map(|()| true),
    }
}

async fn ensure_valid_condition(
    database: &mut Connection,
    table: &Table,
    source: &Source,
) -> Result<()> {
    try_condition(database, table, source, "*").await.context("--where")?;
    let sql = format!(
        "SELECT attname FROM pg_attribute WHERE attrelid = {} AND attnum > 0 AND atttypid BETWEEN 1 AND {LAST_BUILT_IN_OID}",
        table.oid
    );
    let of_built_in_types = database.query::<1>(&sql).await?.concat();
    ensure!(
        condition_uses_only(database, table, source, &of_built_in_types).await?,
        "--where: PostgreSQL cannot filter by a column of an enum or another type that is not built in. \
         Add a column such as `is_current boolean GENERATED ALWAYS AS (the condition) STORED`, and pass --where is_current"
    );
    Ok(())
}

/// Lets PostgreSQL parse the condition over `columns`. That reads no row, and needs no privilege.
async fn try_condition(
    database: &mut Connection,
    table: &Table,
    source: &Source,
    columns: &str,
) -> Result<()> {
    if source.condition.is_none() {
        return Ok(());
    }
    let [all] = database
        .query_one(&format!(
            "SELECT string_agg(format('NULL::%s AS %I', atttypid::regtype, attname), ', ') FROM pg_attribute \
             WHERE attrelid = {} AND attnum > 0 AND NOT attisdropped",
            table.oid
        ))
        .await?;
    database
        .execute(&format!(
            "SELECT 1 FROM (SELECT {columns} FROM (SELECT {all}) t) t{} LIMIT 0",
            source.where_clause()
        ))
        .await
}
