//! Finds the header among the first rows, if there is one: by its names, or by the numbers below it.

use anyhow::{Result, bail, ensure};

use crate::reader::{
    format::records::{Record, is_number},
    options::ReadOptions,
    roles::names,
};

/// The most title rows that may stand above a header.
pub(crate) const MAX_TITLE_ROWS: usize = 8;
/// The fewest rows that count as evidence of a pattern.
pub(crate) const MIN_PATTERN_ROWS: usize = 3;

/// Whether the record has known names for both endpoints, or every column name that the flags give.
pub(crate) fn names_both_endpoints(record: &Record, options: &ReadOptions) -> bool {
    let names = record.texts();
    let selectors =
        [&options.from_column, &options.to_column, &options.time_column, &options.weight_column]
            .into_iter()
            .flatten();
    let mut selectors = selectors.filter(|selector| !is_number(selector)).peekable();
    if selectors.peek().is_some()
        && selectors.all(|selector| names::find(selector, &names).is_some())
    {
        return true;
    }
    let [from, to] = names::endpoints(&names);
    // `user1` and `user2` may as well be two users.
    let is_name = |&column: &usize| {
        let name = &names[column];
        names::is_endpoint(name)
            || name.to_lowercase().contains("id")
            || !name.ends_with(['1', '2'])
    };
    !from.is_empty() && !to.is_empty() && from.iter().chain(&to).all(is_name)
}

/// The index of the header among the records.
pub(crate) fn find(records: &[Record], options: &ReadOptions) -> Result<Option<usize>> {
    if records.is_empty() || options.header == Some(false) {
        return Ok(None);
    }
    let search = HeaderSearch { records, options };
    if let Some(index) = search.by_names()?.or_else(|| search.below_a_title()) {
        return Ok(Some(index));
    }
    if options.header == Some(true) || search.is_first_a_header()? {
        return Ok(Some(0));
    }
    Ok(None)
}

struct HeaderSearch<'a> {
    records: &'a [Record],
    options: &'a ReadOptions,
}

/// Whether the first two fields are numbers.
fn is_numeric(row: &Record) -> bool {
    is_number(row.text(0)) && is_number(row.text(1))
}

impl HeaderSearch<'_> {
    /// Whether `text` is a field of a row after `index`, which suggests that it is an id.
    fn occurs_after(&self, text: &str, index: usize) -> bool {
        let rows =
            self.records[index + 1..].iter().filter(|row| !names_both_endpoints(row, self.options));
        rows.flat_map(|row| &row.fields).any(|field| field.text == text)
    }

    /// Whether the rows above `index` look like edges rather than a title.
    fn has_edges_above(&self, index: usize) -> bool {
        let width = self.records[index].width();
        let above = self.records[..index]
            .iter()
            .filter(|row| row.width() == width && !row.text(0).is_empty());
        let is_edge = |row: &Record| {
            is_numeric(row) || !is_number(row.text(0)) && self.occurs_after(row.text(0), index)
        };
        let are_ids_words = !self.records[index + 1..].iter().all(is_numeric);
        above.clone().any(is_edge) || are_ids_words && above.count() >= MIN_PATTERN_ROWS
    }

    /// The first row that names both endpoints, unless those names are also ids further down.
    fn by_names(&self) -> Result<Option<usize>> {
        let is_header = |&(index, record): &(usize, &Record)| {
            let is_user = |column| {
                names::is_generic(record.text(column))
                    && self.occurs_after(record.text(column), index)
            };
            names_both_endpoints(record, self.options) && !is_user(0) && !is_user(1)
        };
        let Some((index, record)) =
            self.records.iter().enumerate().take(MAX_TITLE_ROWS + 1).find(is_header)
        else {
            return Ok(None);
        };
        ensure!(
            self.options.header == Some(true) || !self.has_edges_above(index),
            "line {}: the file is ambiguous: this looks like a header, but rows stand above it; \
             pass --header yes if they are a title, or --header no if it is an edge",
            record.line
        );
        Ok(Some(index))
    }

    /// Of several rows of words above rows of numbers, the last is the header.
    fn below_a_title(&self) -> Option<usize> {
        let first_numeric = self.records.iter().position(is_numeric)?;
        if !(2..=MAX_TITLE_ROWS + 1).contains(&first_numeric) {
            return None;
        }
        let index = first_numeric - 1;
        let (header, rows) = (&self.records[index], &self.records[first_numeric..]);
        let fits = rows.len() >= MIN_PATTERN_ROWS
            && rows.iter().all(is_numeric)
            && header.width() == rows[0].width();
        let names_no_user = !(0..2).any(|column| self.occurs_after(header.text(column), index));
        // A row of single words that is as wide as the header may be an edge with non-numeric ids.
        let is_unlike_an_edge = |row: &Record| {
            row.width() != header.width() || row.fields.iter().any(|field| field.text.contains(' '))
        };
        let above = &self.records[..index];
        let is_sure = self.options.header == Some(true)
            || (above.iter().all(is_unlike_an_edge) && names_no_user);
        (fits && is_sure).then_some(index)
    }

    /// Whether the first row is a header although it does not name both endpoints. It is an error
    /// if the evidence is too weak to tell.
    fn is_first_a_header(&self) -> Result<bool> {
        let (first, rest) = (&self.records[0], &self.records[1..]);
        let names = first.texts();
        if rest.is_empty()
            || first.width() < 2
            || names[..2].iter().any(|name| is_number(name) || self.occurs_after(name, 0))
        {
            return Ok(false);
        }
        let is_word_above_numbers = |(column, name): (usize, &String)| {
            !name.is_empty()
                && !is_number(name)
                && rest.iter().all(|row| is_number(row.text(column)))
        };
        let has_similar_id = rest
            .iter()
            .any(|row| row.text(0).starts_with(names[0].trim_end_matches(char::is_numeric)));
        let are_generic = names[..2].iter().all(|name| names::is_generic(name)) && !has_similar_id;
        let has_header_names = are_generic || names.iter().any(|name| names::is_endpoint(name));
        let is_above_numbers = names.iter().enumerate().any(is_word_above_numbers);
        if is_above_numbers && (has_header_names || rest.len() >= MIN_PATTERN_ROWS) {
            return Ok(true);
        }
        if !is_above_numbers && !has_header_names {
            return Ok(false);
        }
        bail!(
            "line {}: the file is ambiguous: {names:?} may be a header or an edge; \
             pass --header yes or --header no",
            first.line
        )
    }
}
