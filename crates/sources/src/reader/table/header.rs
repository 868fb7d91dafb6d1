//! Finds the header among the first rows, if there is one: by its names, or by how it differs from
//! the rows below it.

use anyhow::{Result, bail, ensure};

use super::cells::{MIN_PATTERN_ROWS, Record, Table, is_digits, is_number};
use crate::reader::{
    options::ReadOptions,
    report::Report,
    roles::{direction, names},
    values::words::words,
};

/// The most title rows that may stand above a header.
pub(crate) const MAX_TITLE_ROWS: usize = 8;
/// Two words that start with as many letters in common are likely forms of one verb.
const MIN_STEM_CHARS: usize = 4;

/// Whether these are known names for both endpoints, or have every name that the flags give.
pub(crate) fn names_both_endpoints(names: &[String], options: &ReadOptions) -> bool {
    let mut selectors = options.selectors().filter(|selector| !is_number(selector)).peekable();
    if selectors.peek().is_some()
        && selectors.all(|selector| names::find(selector, names).is_some())
    {
        return true;
    }
    // `user1` and `user2` may as well be two users.
    let is_name = |name: &String| {
        direction::is_plain_endpoint(name)
            || name.to_lowercase().contains("id")
            || !name.ends_with(char::is_numeric)
    };
    let [from, to] = direction::endpoints(names);
    let names_one = |name: &String| {
        is_name(name) && (direction::is_generic(name) || !from.is_empty() || !to.is_empty())
    };
    names.first().is_some_and(|name| direction::is_account_address(name))
        || options.from.is_some() && names.iter().any(names_one)
        || !from.is_empty()
            && !to.is_empty()
            && from.iter().chain(&to).all(|&column| is_name(&names[column]))
}

/// Makes a table of the first records, and returns it with the last line of its header. `is_ruled`
/// says that a rule sets off the first record.
pub(crate) fn split_off(
    mut records: Vec<Record>,
    is_ruled: bool,
    options: &ReadOptions,
    report: &mut Report,
) -> Result<(Table, u64)> {
    let index = match options.header {
        _ if records.is_empty() => None,
        _ if options.label_table.is_some() => Some(0),
        Some(false) => None,
        _ if is_ruled => Some(0),
        _ => HeaderSearch { records: &records, options, report }.find()?,
    };
    let Some(index) = index else { return Ok((Table { sample: records, ..Table::default() }, 0)) };
    report.skipped.title_lines += index as u64;
    let sample = records.split_off(index + 1);
    let header = &records[index];
    let mut names = header.texts();
    if has_row_names(header, &sample) {
        names.insert(0, String::new());
    }
    Ok((Table { names, has_header: true, sample, ..Table::default() }, header.line))
}

/// R and pandas start each row with its number, and give that column no name.
fn has_row_names(header: &Record, rows: &[Record]) -> bool {
    let numbers: Option<Vec<u64>> = rows.iter().map(|row| row.text(0).parse().ok()).collect();
    let is_counting = |numbers: Vec<u64>| {
        let are_quoted =
            header.cell(0).is_literal() && rows.iter().all(|row| row.cell(0).is_literal());
        are_quoted
            || numbers.len() > 1
                && numbers.is_sorted_by(|a, b| a < b)
                && (numbers.len() >= MIN_PATTERN_ROWS
                    || numbers[0] <= 1 && numbers[0] + 1 == numbers[1])
    };
    header.width() > 1
        && !rows.is_empty()
        && rows.iter().all(|row| row.cells.len() == header.cells.len() + 1)
        && rows.iter().any(|row| row.width() == row.cells.len())
        && numbers.is_some_and(is_counting)
}

struct HeaderSearch<'a> {
    records: &'a [Record],
    options: &'a ReadOptions,
    report: &'a Report,
}

/// Whether the first two fields are numbers.
fn is_numeric(row: &Record) -> bool {
    is_number(row.text(0)) && is_number(row.text(1))
}

impl HeaderSearch<'_> {
    /// The index of the header among the records.
    fn find(&self) -> Result<Option<usize>> {
        if let Some(index) = self.by_names()?.or_else(|| self.below_a_title()) {
            return Ok(Some(index));
        }
        Ok((self.options.header == Some(true) || self.is_first_a_header()?).then_some(0))
    }

    /// Whether `text` is a field of a row after `index`, which suggests that it is an id.
    fn occurs_after(&self, text: &str, index: usize) -> bool {
        let mut rows = self.records[index + 1..].iter();
        rows.any(|row| {
            row.cells.iter().any(|cell| cell.text == text)
                && !names_both_endpoints(&row.texts(), self.options)
        })
    }

    /// Whether the rows above `index` look like edges rather than a title.
    fn has_edges_above(&self, index: usize) -> bool {
        let width = self.records[index].width();
        let above =
            self.records[..index].iter().filter(|row| row.width() > 1 && !row.text(0).is_empty());
        let as_wide = above.clone().filter(|row| row.width() == width);
        let is_user =
            |text: &str| !text.is_empty() && !is_number(text) && self.occurs_after(text, index);
        let are_ids_words = !self.records[index + 1..].iter().all(is_numeric);
        above.clone().any(|row| is_user(row.text(0)) || is_user(row.text(1)))
            || as_wide.clone().any(is_numeric)
            || are_ids_words && as_wide.count() >= MIN_PATTERN_ROWS
    }

    /// The first row that names both endpoints, unless those names are also ids further down.
    fn by_names(&self) -> Result<Option<usize>> {
        let is_header = |&(index, record): &(usize, &Record)| {
            let is_user = |column| {
                !direction::is_plain_endpoint(record.text(column))
                    && !record.text(column).is_empty()
                    && self.occurs_after(record.text(column), index)
            };
            names_both_endpoints(&record.texts(), self.options) && !is_user(0) && !is_user(1)
        };
        let Some((index, record)) =
            self.records.iter().enumerate().take(MAX_TITLE_ROWS + 1).find(is_header)
        else {
            return Ok(None);
        };
        ensure!(
            self.options.header == Some(true) || !self.has_edges_above(index),
            "{}: the file is ambiguous: this looks like a header, but rows stand above it; \
             pass --header yes if they are a title, or --header no if it is an edge",
            self.report.unit.place(record.line)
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
            row.width() != header.width() || row.cells.iter().any(|cell| cell.text.contains(' '))
        };
        let above = &self.records[..index];
        let is_sure = self.options.header == Some(true)
            || (above.iter().all(is_unlike_an_edge)
                && names_no_user
                && !self.has_edges_above(index));
        (fits && is_sure).then_some(index)
    }

    /// Whether the first row is a header although it does not name both endpoints. It is an error
    /// if the evidence is too weak to tell.
    fn is_first_a_header(&self) -> Result<bool> {
        let (first, rest) = (&self.records[0], &self.records[1..]);
        let names = first.texts();
        if rest.is_empty() || first.width() < 2 {
            return Ok(false);
        }
        let shares_a_prefix = |name: &String| {
            let prefix = name.trim_end_matches(char::is_numeric);
            rest.iter().any(|row| {
                if prefix.is_empty() {
                    is_digits(row.text(0))
                } else {
                    row.text(0).starts_with(prefix)
                }
            })
        };
        let has_similar_id = shares_a_prefix(&names[0]);
        let has_index = names[0].is_empty()
            && first.width() > 2
            && rest.iter().all(|row| !row.text(0).is_empty());
        if has_index
            || has_row_names(first, rest) && !is_number(&names[0])
            || names::are_numbered(&names) && !has_similar_id
        {
            return Ok(true);
        }
        if names[..2].iter().any(|name| is_number(name) || self.occurs_after(name, 0)) {
            return Ok(false);
        }
        let is_above = |fits: fn(&str) -> bool, column: usize| {
            !names[column].is_empty()
                && !fits(&names[column])
                && rest.iter().all(|row| fits(row.text(column)))
        };
        let is_address = |text: &str| {
            text.contains(['@', ':', '/']) || text.len() >= 32 && text.contains(char::is_numeric)
        };
        let is_above_numbers = (0..names.len()).any(|column| is_above(is_number, column));
        let is_above_values = is_above_numbers || (0..2).all(|column| is_above(is_address, column));
        let is_header_word = |word: &String| {
            direction::is_generic(word)
                || direction::is_plain_endpoint(word)
                || names::is_user_attribute(word)
        };
        let has_header_names = names.iter().any(|name| direction::is_plain_endpoint(name))
            || !has_similar_id
                && names[..2].iter().all(|name| {
                    direction::is_generic(name) || words(name).iter().any(is_header_word)
                });
        if is_above_values && has_header_names || is_above_numbers && rest.len() >= MIN_PATTERN_ROWS
        {
            return Ok(true);
        }
        if is_above_values || has_header_names || stands_out(&names[..2], rest) {
            bail!(
                "{}: the file is ambiguous: {names:?} may be a header or an edge; pass --header yes or --header no",
                self.report.unit.place(first.line)
            );
        }
        Ok(false)
    }
}

/// Whether two words that occur nowhere else differ from the ids in `rows`, as the words of a header
/// do in any language.
fn stands_out(pair: &[String], rows: &[Record]) -> bool {
    let ids: Vec<_> = rows.iter().flat_map(|row| [row.text(0), row.text(1)]).collect();
    let differs =
        |has: fn(&str) -> bool| pair.iter().all(|word| has(word)) && !ids.iter().any(|id| has(id));
    let stem: String = pair[0].chars().take(MIN_STEM_CHARS).collect();
    let shares_a_stem = stem.chars().filter(|c| c.is_alphabetic()).count() == MIN_STEM_CHARS
        && pair[1].starts_with(&stem)
        && !ids.iter().any(|id| id.starts_with(&stem));
    // Where every other id occurs twice, the first row is the only edge that is cut off from the rest.
    let all_recur = ids.iter().all(|id| ids.iter().filter(|other| *other == id).count() > 1);
    let longest_id = ids.iter().map(|id| id.len()).max().unwrap_or(0);
    rows.len() >= MIN_PATTERN_ROWS
        && (shares_a_stem
            || differs(|text| text.len() == 1)
            || differs(|text| !text.is_ascii())
            || differs(|text| text.starts_with(char::is_uppercase))
            || differs(|text| !text.contains(char::is_numeric))
            || all_recur && pair.iter().any(|word| word.len() > longest_id))
}
