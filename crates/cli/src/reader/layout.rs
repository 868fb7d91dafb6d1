//! Decides from its first lines what a table is: the delimiter, the header and the columns.

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;

use super::{
    ReadOptions, Report,
    columns::{self, Columns},
    lines::Line,
    records::{Delimiter, Field, Record, Splitter},
};

/// The rows that may stand above a header.
const MAX_TITLE_ROWS: usize = 8;
/// The numeric rows that show a first row of words to be a header.
const CONVINCING_ROWS: usize = 3;

pub(super) struct Layout {
    pub(super) delimiter: Delimiter,
    /// The rows start after this line.
    pub(super) preamble: u64,
    pub(super) header: Option<Vec<Field>>,
    /// Nothing for an adjacency list.
    pub(super) columns: Option<Columns>,
    /// The columns of the header or else of the first row, without and with empty ones at its end.
    pub(super) widths: [usize; 2],
    /// Whether flags name both ends, so that rows may differ in length.
    pub(super) is_settled: bool,
    /// The rows that the file says it has.
    pub(super) promised_rows: Option<u64>,
}

pub(super) fn decide(
    sample: &[Line],
    options: &ReadOptions,
    report: &mut Report,
) -> Result<Layout> {
    let banner = sample.first().map(|line| line.text.to_lowercase()).unwrap_or_default();
    let banner: Vec<_> = banner.split_whitespace().collect();
    let is_matrix = matches!(banner[..], ["%%matrixmarket" | "%matrixmarket", ..]);
    let delimiter = options.delimiter.map_or_else(|| choose_delimiter(sample, options), Ok)?;
    let mut records = split(sample, delimiter);
    let mut layout = Layout {
        delimiter,
        preamble: 0,
        header: None,
        columns: None,
        widths: [0; 2],
        is_settled: options.from_column.is_some() && options.to_column.is_some(),
        promised_rows: None,
    };
    let mut form = if options.adjacency_list { "an adjacency list" } else { "an edge list" };
    let mut names = Vec::new();
    if is_matrix {
        form = "a Matrix Market file";
        read_matrix_head(&banner, &mut records, &mut layout, report)?;
    } else if let Some(place) = find_header(&records, options)? {
        let header = records.drain(..=place).next_back().context("no header")?;
        report.title_rows = place;
        names = texts(&header);
        layout.widths = [header.width(), header.fields.len()];
        (layout.preamble, layout.header) = (header.line, Some(header.fields));
    } else {
        names = commented_header(sample, &records, delimiter);
    }
    if let ["%", kind @ ("sym" | "asym" | "bip"), ..] = banner[..] {
        form = "a KONECT file";
        report.symmetric = kind == "sym";
        report.is_bipartite = kind == "bip";
    }
    if let (None, Some(first)) = (&layout.header, records.first()) {
        layout.widths = [first.width(), first.fields.len()];
    }
    if !options.adjacency_list && (!records.is_empty() || !names.is_empty()) {
        // A file that is ambiguous from its start is refused before any of it is stored.
        let values = |column| records.iter().map(|record| record.text(column)).collect();
        let columns = Columns::choose(&names, layout.widths[1], values, options)?;
        if layout.header.is_none() && columns.action.is_none() {
            let rows = records
                .iter()
                .take_while(|_| layout.widths[0] > 1)
                .filter(|record| record.width() > 1);
            rows.take(CONVINCING_ROWS).try_for_each(|record| layout.check_width(record))?;
        }
        report.describe(&columns, &names, layout.widths[0]);
        if columns.action.is_some_and(|column| {
            !names.get(column).is_some_and(|n| n.eq_ignore_ascii_case("type"))
        }) {
            form = "an event file";
        }
        layout.columns = Some(columns);
    } else if !options.adjacency_list {
        layout.columns = Some(Columns { to: 1, ..Columns::default() });
        layout.widths = [2; 2];
    }
    let header = if layout.header.is_some() { ", with a header" } else { "" };
    report.form = format!("{form} split by {}{header}", delimiter.plural());
    Ok(layout)
}

impl Layout {
    /// A row of another length than the first may be a list, or hold a delimiter in an id.
    pub(super) fn check_width(&self, record: &Record) -> Result<()> {
        let (line, width, [least, most]) = (record.line, record.width(), self.widths);
        if self.header.is_some() {
            ensure!(
                width <= most,
                "line {line}: it has {width} columns, and the header {most}; quote an id that holds the delimiter"
            );
        } else if !self.is_settled && width != least && record.fields.len() != most {
            bail!(
                "line {line}: the file is ambiguous: this row has {width} columns, and the first {least}. \
                 Pass --adjacency-list if a row is a user and all whom they follow, \
                 or --from-column and --to-column to read two columns"
            );
        }
        Ok(())
    }
}

/// The records of the sample. Those that cannot be read are left for the reading proper to report.
fn split(sample: &[Line], delimiter: Delimiter) -> Vec<Record> {
    let (mut splitter, mut lines) = (Splitter::new(delimiter), sample.iter().cloned());
    let records = std::iter::from_fn(|| splitter.next(|| Ok(lines.next())).transpose());
    records.flatten().collect()
}

fn texts(record: &Record) -> Vec<String> {
    record.fields.iter().map(|field| field.text.clone()).collect()
}

fn is_number(text: &str) -> bool {
    text.bytes().any(|byte| byte.is_ascii_digit()) && text.replace(',', ".").parse::<f64>().is_ok()
}

fn choose_delimiter(sample: &[Line], options: &ReadOptions) -> Result<Delimiter> {
    let splits: Vec<_> =
        Delimiter::value_variants().iter().map(|&d| (d, split(sample, d))).collect();
    let shows_header = |records: &[Record]| {
        records.iter().take(MAX_TITLE_ROWS + 1).any(|record| names_both_ends(record, options))
    };
    let rows = splits.iter().map(|(_, records)| records.len()).min().unwrap_or(0);
    let splits_rows = |records: &[Record]| {
        let split = records.iter().filter(|record| record.fields.len() > 1).count();
        split > 0 && (options.adjacency_list || 2 * split >= rows)
    };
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
        // The first row is bad by any delimiter. Its own gives the clearest message.
        let first = sample.iter().find(|line| !line.is_blank() && !line.is_comment());
        let holds = |delimiter: &Delimiter| {
            first.is_some_and(|line| line.text.contains(*delimiter as u8 as char))
        };
        return Ok(splits.iter().map(|split| split.0).find(holds).unwrap_or(Delimiter::Space));
    }
    // Among several, the delimiter is the one whose ids hold none of the others but a space.
    let is_clean = |(delimiter, records): &&(Delimiter, Vec<Record>)| {
        let others = viable
            .iter()
            .map(|other| other.0)
            .filter(|other| ![*delimiter, Delimiter::Space].contains(other));
        let others: Vec<_> = others.map(|other| other as u8 as char).collect();
        let is_clean = |field: &Field| match delimiter {
            Delimiter::Space => {
                field.quoted || is_number(&field.text) && !field.text.contains(&others[..])
            }
            _ => field.quoted || !field.text.contains(&others[..]),
        };
        2 * records.iter().filter(|record| record.fields.iter().take(2).all(is_clean)).count()
            > records.len()
    };
    let marks: Vec<_> =
        viable.iter().map(|split| split.0).filter(|&d| d != Delimiter::Space).collect();
    let clean: Vec<_> = viable.iter().copied().filter(is_clean).map(|split| split.0).collect();
    Ok(match (&marks[..], &clean[..]) {
        ([], _) | (_, [.., Delimiter::Space]) if !marks.contains(&Delimiter::Tab) => {
            Delimiter::Space
        }
        ([Delimiter::Tab, ..], [] | [Delimiter::Tab, ..]) => Delimiter::Tab,
        (_, [delimiter, ..]) | ([delimiter], _) => *delimiter,
        _ => {
            let marks: Vec<_> = marks.iter().map(|mark| mark.plural()).collect();
            bail!(
                "the file is ambiguous: its rows can be split by {}; pass --delimiter",
                marks.join(" or by ")
            )
        }
    })
}

/// Whether the record is a header beyond doubt: by its names, or by those that the flags give.
fn names_both_ends(record: &Record, options: &ReadOptions) -> bool {
    let names = texts(record);
    let wishes =
        [&options.from_column, &options.to_column, &options.time_column].into_iter().flatten();
    let mut wishes = wishes.filter(|wish| !is_number(wish)).peekable();
    if wishes.peek().is_some() && wishes.all(|wish| columns::find(wish, &names).is_some()) {
        return true;
    }
    let [from, to] = columns::ends_by_name(&names);
    // `user1` and `user2` may as well be two users.
    let is_name = |&column: &usize| {
        let name = &names[column];
        columns::is_end_name(name)
            || name.to_lowercase().contains("id")
            || !name.ends_with(['1', '2'])
    };
    !from.is_empty() && !to.is_empty() && from.iter().chain(&to).all(is_name)
}

/// The place of the header among the records.
fn find_header(records: &[Record], options: &ReadOptions) -> Result<Option<usize>> {
    let (Some((first, rest)), false) = (records.split_first(), options.header == Some(false))
    else {
        return Ok(None);
    };
    let recurs = |text: &str, rows: &[Record]| {
        let mut ids =
            rows.iter().filter(|row| !names_both_ends(row, options)).flat_map(|row| &row.fields);
        ids.any(|field| field.text == text)
    };
    for (place, record) in records.iter().enumerate().take(MAX_TITLE_ROWS + 1) {
        let is_like_a_row =
            |above: &&Record| above.width() == record.width() && !above.text(0).is_empty();
        let above: Vec<_> = records[..place].iter().filter(is_like_a_row).collect();
        let has_rows_above = above
            .iter()
            .any(|row| is_number(row.text(0)) || recurs(row.text(0), &records[place..]));
        let is_generic_edge = texts(record)
            .iter()
            .take(2)
            .any(|name| columns::is_generic(name) && recurs(name, &records[place + 1..]));
        if names_both_ends(record, options) && !is_generic_edge {
            ensure!(
                !has_rows_above && above.len() < 2,
                "line {}: the file is ambiguous: this looks like a header, but rows stand above it; \
                 pass --header no if it is an edge",
                record.line
            );
            return Ok(Some(place));
        }
    }
    if options.header == Some(true) {
        return Ok(Some(0));
    }
    let names = texts(first);
    if rest.is_empty() || names.iter().take(2).any(|name| is_number(name) || recurs(name, rest)) {
        return Ok(None);
    }
    let heads_numbers = |column| {
        !is_number(first.text(column)) && rest.iter().all(|row| is_number(row.text(column)))
    };
    let numeric = (0..first.width())
        .filter(|&column| !first.text(column).is_empty() && heads_numbers(column))
        .count();
    let all_generic = names.iter().take(2).all(|name| columns::is_generic(name));
    let has_namesake =
        rest.iter().any(|row| row.text(0).starts_with(names[0].trim_end_matches(char::is_numeric)));
    let is_hinted =
        names.iter().any(|name| columns::is_end_name(name)) || all_generic && !has_namesake;
    match (numeric > 0, is_hinted || rest.len() >= CONVINCING_ROWS) {
        _ if first.width() < 2 => Ok(None),
        (true, true) => Ok(Some(0)),
        (false, _) if !is_hinted => Ok(None),
        _ => bail!(
            "line {}: the file is ambiguous: {names:?} may be a header or an edge; pass --header yes or --header no",
            first.line
        ),
    }
}

/// SNAP and others name the columns in the last comment above the rows.
fn commented_header(sample: &[Line], records: &[Record], delimiter: Delimiter) -> Vec<String> {
    let names = || {
        let first = records.first()?;
        let comment = sample.iter().rfind(|line| line.number < first.line && line.is_comment())?;
        let text = comment.text.trim_start_matches(['#', '%', ' ', '\t']).to_owned();
        let names = texts(split(&[Line { text, ..*comment }], delimiter).first()?);
        let fits = names.len() == first.fields.len()
            && columns::ends_by_name(&names).iter().all(|end| end.len() == 1);
        fits.then_some(names)
    };
    names().unwrap_or_default()
}

fn read_matrix_head(
    banner: &[&str],
    records: &mut Vec<Record>,
    layout: &mut Layout,
    report: &mut Report,
) -> Result<()> {
    ensure!(
        banner.contains(&"coordinate"),
        "line 1: only Matrix Market's coordinate form lists edges"
    );
    ensure!(!records.is_empty(), "the size line is missing");
    let size = records.remove(0);
    let rows = size.text(2).parse().ok();
    layout.promised_rows = Some(
        rows.with_context(|| format!("line {}: expected rows, columns and entries", size.line))?,
    );
    layout.preamble = size.line;
    report.symmetric =
        banner.iter().any(|word| word.ends_with("symmetric") || *word == "hermitian");
    report.is_bipartite = size.text(0) != size.text(1);
    Ok(())
}
