//! The sixth stage: reads each record as a row, by the roles of its columns.

pub(crate) mod changes;
mod edge_rows;
pub(crate) mod graph;
pub(crate) mod keyed_rows;
mod label_table;
pub(crate) mod table_rows;
