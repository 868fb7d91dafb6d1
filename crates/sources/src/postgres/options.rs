//! The flags of `sync postgres`.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

/// The longest name in PostgreSQL.
const MAX_NAME_BYTES: usize = 63;

/// Which table to follow, and how to read it.
#[derive(Clone, clap::Args)]
pub struct SyncOptions {
    /// Such as `postgres://user@host/database?sslmode=verify-full`; the password may be in PGPASSWORD
    #[arg(long, env = "LIVERANK_POSTGRES_URL", hide_env_values = true)]
    pub(super) url: Option<String>,
    #[arg(hide = true)]
    pub(super) stray: Option<String>,
    /// The table, perhaps with its schema
    #[arg(long, env = "LIVERANK_TABLE")]
    pub(super) table: String,
    /// The follower's column [default: guessed from the names]
    #[arg(long, env = "LIVERANK_FROM_COLUMN", value_name = "COLUMN")]
    pub(super) from_column: Option<String>,
    /// The followee's column
    #[arg(long, env = "LIVERANK_TO_COLUMN", value_name = "COLUMN")]
    pub(super) to_column: Option<String>,
    /// The column of weights, where NULL means 1
    #[arg(long, env = "LIVERANK_WEIGHT_COLUMN", value_name = "COLUMN")]
    pub(super) weight_column: Option<String>,
    /// When each follow was made, or none [default: guessed, if the server has a half-life]
    #[arg(long, env = "LIVERANK_TIME_COLUMN", value_name = "COLUMN")]
    pub(super) time_column: Option<String>,
    /// Only the rows that meet this condition in SQL, such as "deleted_at IS NULL"
    #[arg(long = "where", env = "LIVERANK_WHERE", value_name = "SQL", value_parser = condition)]
    pub(super) condition: Option<String>,
    /// What a row stands for
    #[arg(long = "as", env = "LIVERANK_AS", default_value = "follow")]
    pub(super) meaning: Meaning,
    /// The name of the slot and the publication [default: liverank_TABLE]
    #[arg(long, env = "LIVERANK_SYNC_NAME", value_parser = slot_name)]
    name: Option<String>,
    /// First make the graph equal to the table again, which removes every edge that the table lacks
    #[arg(long)]
    pub(super) resync: bool,
    /// Remove the slot and the publication, and stop. The graph stays
    #[arg(long, conflicts_with = "resync")]
    pub(super) drop: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Meaning {
    Follow,
    Hide,
    Block,
}

impl SyncOptions {
    /// It does not depend on the database, so that `--drop` works after the table is gone.
    pub(super) fn name(&self) -> String {
        let table = self.table.replace('"', "").to_lowercase();
        let letters = table.strip_prefix("public.").unwrap_or(&table).chars();
        let letters = letters.map(|c| if c.is_ascii_alphanumeric() { c } else { '_' });
        self.name
            .clone()
            .unwrap_or_else(|| "liverank_".chars().chain(letters).take(MAX_NAME_BYTES).collect())
    }
}

fn slot_name(text: &str) -> Result<String> {
    let is_allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
    ensure!(
        (1..=MAX_NAME_BYTES).contains(&text.len()) && text.chars().all(is_allowed),
        "a slot's name has 1 to {MAX_NAME_BYTES} lower-case letters, digits and underscores"
    );
    Ok(text.into())
}

fn condition(text: &str) -> Result<String> {
    ensure!(!text.contains(';'), "it must be one condition, without a semicolon");
    Ok(text.trim().into())
}
