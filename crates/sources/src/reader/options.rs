//! The flags that say how to read a file.

use super::{delimiter::Delimiter, values::time::DateOrder};

/// Overrides for what the reader detects, and settings that it cannot detect.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading the file")]
pub struct ReadOptions {
    /// Take each edge in both directions
    #[arg(long, env = "LIVERANK_UNDIRECTED")]
    pub undirected: bool,
    /// Each row is a user, and then those whom they follow
    #[arg(long, env = "LIVERANK_ADJACENCY_LIST", visible_alias = "adjacency")]
    #[arg(conflicts_with_all = ["from_column", "to_column", "time_column", "action_column", "weight_column"])]
    pub adjacency_list: bool,
    /// The follower's column: a name, or a number from 1
    #[arg(long, env = "LIVERANK_FROM_COLUMN", value_name = "COLUMN")]
    pub from_column: Option<String>,
    /// The followee's column
    #[arg(long, env = "LIVERANK_TO_COLUMN", value_name = "COLUMN")]
    pub to_column: Option<String>,
    /// The file lists whom this one user follows
    #[arg(long, env = "LIVERANK_FROM", value_name = "USER", conflicts_with_all = ["from_column", "adjacency_list"])]
    pub from: Option<String>,
    /// The column of times: Unix time, or dates; or none
    #[arg(long, env = "LIVERANK_TIME_COLUMN", value_name = "COLUMN")]
    pub time_column: Option<String>,
    /// What comes first in dates such as 01/02/2026
    #[arg(long, env = "LIVERANK_DATE_ORDER", value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// The column of actions, or none
    #[arg(long, env = "LIVERANK_ACTION_COLUMN", value_name = "COLUMN")]
    pub action_column: Option<String>,
    /// The column that marks a deleted row by true or by a time; or none
    #[arg(long, env = "LIVERANK_DELETED_COLUMN", value_name = "COLUMN")]
    pub deleted_column: Option<String>,
    /// The column of weights, from 1e-9 to 1e9, where an empty cell means 1; or none
    #[arg(long, env = "LIVERANK_WEIGHT_COLUMN", value_name = "COLUMN")]
    pub weight_column: Option<String>,
    /// Skip the rows whose weight is zero or below, as among ratings
    #[arg(long, env = "LIVERANK_SKIP_NON_POSITIVE")]
    pub skip_non_positive: bool,
    /// Leave out an edge if one of its ids is empty, NULL, NA or the like
    #[arg(long, env = "LIVERANK_SKIP_MISSING")]
    pub skip_missing: bool,
    /// Take every id as it is written, also NULL, 2.0 or a list
    #[arg(long, env = "LIVERANK_LITERAL_IDS")]
    pub literal_ids: bool,
    /// In a graph format, the attribute of the nodes that has their users' ids, such as id or label
    #[arg(long, env = "LIVERANK_NODE_NAME", value_name = "ATTRIBUTE")]
    pub node_name: Option<String>,
    /// What it means if several rows follow over one edge
    #[arg(long, env = "LIVERANK_REPEATS", default_value = "last")]
    pub repeats: Repeats,
    /// Whether the first row names the columns
    #[arg(long, env = "LIVERANK_HEADER", value_name = "yes|no")]
    #[arg(value_parser = clap::builder::BoolishValueParser::new(), hide_possible_values = true)]
    pub header: Option<bool>,
    /// What separates the columns
    #[arg(long, env = "LIVERANK_DELIMITER")]
    pub delimiter: Option<Delimiter>,
    /// The encoding of a file without a byte-order mark, such as utf-8 or windows-1252
    #[arg(long, env = "LIVERANK_ENCODING")]
    pub encoding: Option<String>,
    /// The file of an archive, or the sheet of a workbook, that has the graph
    #[arg(long, env = "LIVERANK_MEMBER", value_name = "NAME", visible_alias = "sheet")]
    pub member: Option<String>,
    /// Set if the file is a table of users, and no list of edges or events.
    #[arg(skip)]
    pub label_table: Option<LabelColumns>,
    /// Set for a server that would drop what format 1 does not hold. That is then an error.
    #[arg(skip)]
    pub is_for_format_1: bool,
}

impl ReadOptions {
    /// How many of the two endpoints the flags settle.
    pub(super) fn endpoint_flags(&self) -> usize {
        usize::from(self.from.is_some() || self.from_column.is_some())
            + usize::from(self.to_column.is_some())
    }

    /// The columns that flags select, without `none`.
    pub(super) fn selectors(&self) -> impl Iterator<Item = &String> {
        let flags = [
            &self.from_column,
            &self.to_column,
            &self.time_column,
            &self.weight_column,
            &self.action_column,
            &self.deleted_column,
        ];
        flags.into_iter().flatten().filter(|selector| *selector != "none")
    }
}

/// The columns of a table of users.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading a table of users")]
pub struct LabelColumns {
    /// The column of the ids: a name, or a number from 1 [default: the one named like id or user]
    #[arg(long, value_name = "COLUMN", requires = "labels")]
    pub user_column: Option<String>,
    /// The columns whose cells become labels [default: all the others]
    #[arg(long, value_name = "A,B", value_delimiter = ',', requires = "labels")]
    pub label_columns: Vec<String>,
}

/// What repeated follows mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Repeats {
    /// The edge has the weight of its latest row
    #[default]
    Last,
    /// The weights of its rows add up. A row without one counts 1
    Sum,
}
