//! Detects the delimiter from the first lines.

use anyhow::{Result, bail};
use clap::ValueEnum;

use super::records::split;
use crate::reader::{
    delimiter::Delimiter,
    options::ReadOptions,
    table::{
        cells::{Cell, Record, is_number},
        header::{MAX_TITLE_ROWS, names_both_endpoints},
    },
    text::lines::Line,
};

pub(super) fn detect(sample: &[Line], options: &ReadOptions) -> Result<Delimiter> {
    if options.label_table.is_some() {
        return Ok(most_frequent_in_header(sample).unwrap_or(Delimiter::Space));
    }
    // In a list of single users, a space is a part of the id.
    if options.from.is_some() && options.to_column.is_none() {
        return Ok(most_frequent_in_header(sample).unwrap_or(Delimiter::Tab));
    }
    // NetworkX ends each row with its attributes, whose commas are not delimiters.
    let is_networkx = |line: &Line| {
        line.text.ends_with('}')
            && line.text.split(' ').nth(2).is_some_and(|rest| rest.starts_with('{'))
    };
    if sample.iter().find(|line| !line.is_blank() && !line.is_comment()).is_some_and(is_networkx) {
        return Ok(Delimiter::Space);
    }
    let splits: Vec<_> =
        Delimiter::value_variants().iter().map(|&d| (d, split(sample, d))).collect();
    let shows_header = |records: &[Record]| {
        records
            .iter()
            .take(MAX_TITLE_ROWS + 1)
            .any(|record| names_both_endpoints(&record.texts(), options))
    };
    let rows = splits.iter().map(|(_, records)| records.len()).min().unwrap_or(0);
    let splits_rows = |records: &[Record]| {
        let split = records.iter().filter(|record| record.cells.len() > 1).count();
        split > 0 && (options.adjacency_list || 2 * split >= rows)
    };
    // A delimiter is viable if it splits half the rows, or any row of an adjacency list.
    let viable: Vec<_> = splits.iter().filter(|(_, records)| splits_rows(records)).collect();
    if let Some((delimiter, _)) = viable.iter().find(|(_, records)| shows_header(records)) {
        return Ok(*delimiter);
    }
    // Some files split one row by spaces and the next by tabs.
    if let [(Delimiter::Tab, by_tabs), (Delimiter::Space, by_spaces)] = &viable[..]
        && by_tabs.iter().any(|record| record.width() < 2)
        && by_spaces.iter().all(|record| record.width() == by_spaces[0].width())
    {
        return Ok(Delimiter::Space);
    }
    if viable.is_empty() {
        // No delimiter fits. One that occurs in the first row gives the clearest error later.
        let first = sample.iter().find(|line| !line.is_blank() && !line.is_comment());
        let holds = |delimiter: &Delimiter| {
            first.is_some_and(|line| line.text.contains(*delimiter as u8 as char))
        };
        return Ok(splits.iter().map(|split| split.0).find(holds).unwrap_or(Delimiter::Space));
    }
    let non_spaces: Vec<_> = viable
        .iter()
        .map(|(delimiter, _)| *delimiter)
        .filter(|&delimiter| delimiter != Delimiter::Space)
        .collect();
    let clean: Vec<_> = viable
        .iter()
        .filter(|(delimiter, records)| gives_clean_ids(*delimiter, records, &non_spaces))
        .map(|(delimiter, _)| *delimiter)
        .collect();
    choose_among_viable(&non_spaces, &clean)
}

/// Whether the ids in most of `records`, which `delimiter` split, hold none of the other `rivals`.
/// A quoted id may hold anything. Between spaces, any other id must also be a number.
fn gives_clean_ids(delimiter: Delimiter, records: &[Record], rivals: &[Delimiter]) -> bool {
    let others: Vec<_> = rivals
        .iter()
        .filter(|&&rival| rival != delimiter)
        .map(|&rival| rival as u8 as char)
        .collect();
    let is_clean = |cell: &Cell| {
        if cell.is_literal() {
            return true;
        }
        !cell.text.contains(&others[..]) && (delimiter != Delimiter::Space || is_number(&cell.text))
    };
    let clean_records = records.iter().filter(|record| record.cells.iter().take(2).all(is_clean));
    2 * clean_records.count() > records.len()
}

/// `non_spaces` are the viable delimiters other than the space, and `clean` are the viable ones
/// that give clean ids. Both are in the order of [`Delimiter`], which starts with the tab.
fn choose_among_viable(non_spaces: &[Delimiter], clean: &[Delimiter]) -> Result<Delimiter> {
    if non_spaces.contains(&Delimiter::Tab) {
        return Ok(clean.first().copied().unwrap_or(Delimiter::Tab));
    }
    if non_spaces.is_empty() || clean.contains(&Delimiter::Space) {
        return Ok(Delimiter::Space);
    }
    if let Some(&delimiter) = clean.first() {
        return Ok(delimiter);
    }
    if let [delimiter] = non_spaces {
        return Ok(*delimiter);
    }
    let names: Vec<_> = non_spaces.iter().map(|delimiter| delimiter.plural_name()).collect();
    bail!(
        "the file is ambiguous: its rows can be split by {}; pass --delimiter",
        names.join(" or by ")
    )
}

/// The delimiter other than the space that the first row has most often.
fn most_frequent_in_header(sample: &[Line]) -> Option<Delimiter> {
    let header = sample.iter().find(|line| !line.is_blank() && !line.is_comment())?;
    let count = |delimiter: &Delimiter| header.text.matches(*delimiter as u8 as char).count();
    let delimiters = Delimiter::value_variants().iter().copied();
    delimiters
        .filter(|delimiter| *delimiter != Delimiter::Space && count(delimiter) > 0)
        .max_by_key(count)
}
