//! From records to rows.

pub(crate) mod label_table;
pub(crate) mod table_rows;
