//! Detects a table's delimiter, header and columns from its first lines.

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;

use crate::reader::{
    delimiter::Delimiter,
    format::records::{Field, Record, Splitter, is_number},
    options::ReadOptions,
    report::Report,
    roles::judge::{ColumnSample, Columns},
    roles::names,
    table::header::{self, MAX_TITLE_ROWS, MIN_PATTERN_ROWS, names_both_endpoints},
    text::lines::Line,
};

pub(crate) struct Layout {
    pub(crate) delimiter: Delimiter,
    /// The rows start after this line.
    pub(crate) preamble_lines: u64,
    pub(crate) header: Option<Vec<Field>>,
    /// `None` for an adjacency list.
    pub(crate) columns: Option<Columns>,
    /// The number of fields in the header, or else in the first row.
    field_count: usize,
    /// The same without the empty fields at its end.
    width: usize,
    /// Whether flags select both endpoints. Then rows may differ in length.
    pub(crate) has_endpoint_flags: bool,
    /// The number of entries on a Matrix Market file's size line.
    pub(crate) declared_rows: Option<u64>,
}

pub(crate) fn detect(
    sample: &[Line],
    options: &ReadOptions,
    report: &mut Report,
) -> Result<Layout> {
    let banner = sample.first().map(|line| line.text.to_lowercase()).unwrap_or_default();
    let banner: Vec<_> = banner.split_whitespace().collect();
    let is_matrix = matches!(banner[..], ["%%matrixmarket" | "%matrixmarket", ..]);
    let delimiter = match options.delimiter {
        Some(delimiter) => delimiter,
        None => detect_delimiter(sample, options)?,
    };
    let mut records = split(sample, delimiter);
    let mut layout = Layout {
        delimiter,
        preamble_lines: 0,
        header: None,
        columns: None,
        field_count: 0,
        width: 0,
        has_endpoint_flags: options.from_column.is_some() && options.to_column.is_some(),
        declared_rows: None,
    };
    let mut format = if options.adjacency_list { "an adjacency list" } else { "an edge list" };
    let mut names = Vec::new();
    if is_matrix {
        format = "a Matrix Market file";
        read_matrix_market_header(&banner, &mut records, &mut layout, report)?;
    } else if let Some(index) = header::find(&records, options)? {
        let header = records.drain(..=index).next_back().context("no header")?;
        report.title_rows = index;
        names = header.texts();
        layout.set_width_from(&header);
        layout.preamble_lines = header.line;
        layout.header = Some(header.fields);
    } else {
        names = commented_header(sample, &records, delimiter).unwrap_or_default();
    }
    if let Some(kind) = konect_kind(&banner) {
        format = "a KONECT file";
        report.is_symmetric = kind == "sym";
        report.is_bipartite = kind == "bip";
    }
    if layout.header.is_none()
        && let Some(first) = records.first()
    {
        layout.set_width_from(first);
    }
    if !options.adjacency_list && (!records.is_empty() || !names.is_empty()) {
        let values = |column| records.iter().map(|record| record.text(column)).collect();
        let values = (0..layout.field_count).map(values).collect();
        let columns = Columns::choose(&ColumnSample { names: &names, values }, options)?;
        if layout.header.is_none() && columns.action.is_none() && layout.width > 1 {
            // A file that is ambiguous from its start is refused before any of it is stored.
            for record in records.iter().filter(|record| record.width() > 1).take(MIN_PATTERN_ROWS)
            {
                layout.check_width(record)?;
            }
        }
        report.record_columns(&columns, &names, layout.width);
        if columns.action.is_some() && !columns.is_gephi {
            format = "an event file";
        }
        layout.columns = Some(columns);
    } else if !options.adjacency_list {
        layout.columns = Some(Columns { to: 1, ..Columns::default() });
        layout.field_count = 2;
        layout.width = 2;
    }
    let header = if layout.header.is_some() { ", with a header" } else { "" };
    report.format = format!("{format} split by {}{header}", delimiter.plural_name());
    Ok(layout)
}

impl Layout {
    fn set_width_from(&mut self, record: &Record) {
        self.field_count = record.fields.len();
        self.width = record.width();
    }

    /// Refuses a row of unexpected length. It may be from an adjacency list, or have an unquoted
    /// delimiter in an id.
    pub(crate) fn check_width(&self, record: &Record) -> Result<()> {
        let (line, width) = (record.line, record.width());
        let (first_width, field_count) = (self.width, self.field_count);
        if self.header.is_some() {
            ensure!(
                width <= field_count,
                "line {line}: it has {width} columns, and the header {field_count}; quote an id that holds the delimiter"
            );
        } else if !self.has_endpoint_flags
            && width != first_width
            && record.fields.len() != field_count
        {
            bail!(
                "line {line}: the file is ambiguous: this row has {width} columns, and the first {first_width}. \
                 Pass --adjacency-list if a row is a user and all whom they follow, \
                 or --from-column and --to-column to read two columns"
            );
        }
        Ok(())
    }
}

/// The records of the sample. Bad ones are skipped here, and reported when the rows are read.
fn split(sample: &[Line], delimiter: Delimiter) -> Vec<Record> {
    let (mut splitter, mut lines) = (Splitter::new(delimiter), sample.iter().cloned());
    let records = std::iter::from_fn(|| splitter.next(|| Ok(lines.next())).transpose());
    records.flatten().collect()
}

fn detect_delimiter(sample: &[Line], options: &ReadOptions) -> Result<Delimiter> {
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
        records.iter().take(MAX_TITLE_ROWS + 1).any(|record| names_both_endpoints(record, options))
    };
    let rows = splits.iter().map(|(_, records)| records.len()).min().unwrap_or(0);
    let splits_rows = |records: &[Record]| {
        let split = records.iter().filter(|record| record.fields.len() > 1).count();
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
    let is_clean = |field: &Field| {
        if field.quoted {
            return true;
        }
        !field.text.contains(&others[..])
            && (delimiter != Delimiter::Space || is_number(&field.text))
    };
    let clean_records = records.iter().filter(|record| record.fields.iter().take(2).all(is_clean));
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

/// SNAP and others name the columns in the last comment above the rows.
fn commented_header(
    sample: &[Line],
    records: &[Record],
    delimiter: Delimiter,
) -> Option<Vec<String>> {
    let first = records.first()?;
    let comment = sample.iter().rfind(|line| line.number < first.line && line.is_comment())?;
    let text = comment.text.trim_start_matches(['#', '%', ' ', '\t']).to_owned();
    let names = split(&[Line { text, ..*comment }], delimiter).first()?.texts();
    let fits = names.len() == first.fields.len()
        && names::endpoints(&names).iter().all(|candidates| candidates.len() == 1);
    fits.then_some(names)
}

/// `sym`, `asym` or `bip`, if `banner` is the first line of a KONECT file.
fn konect_kind<'a>(banner: &[&'a str]) -> Option<&'a str> {
    let kind = match *banner {
        ["%", kind, ..] => kind,
        [first, ..] => first.strip_prefix('%')?,
        [] => return None,
    };
    matches!(kind, "sym" | "asym" | "bip").then_some(kind)
}

/// Reads the banner, which is the first line, and takes the size line out of `records`.
fn read_matrix_market_header(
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
    layout.declared_rows = Some(
        rows.with_context(|| format!("line {}: expected rows, columns and entries", size.line))?,
    );
    layout.preamble_lines = size.line;
    report.is_symmetric =
        banner.iter().any(|word| word.ends_with("symmetric") || *word == "hermitian");
    report.is_bipartite = size.text(0) != size.text(1);
    Ok(())
}
