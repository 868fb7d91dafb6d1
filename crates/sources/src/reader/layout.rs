//! Decides from its first lines what a table is: the delimiter, the header and the columns.

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;

use super::{
    columns::{ColumnSample, Columns},
    delimiter::Delimiter,
    header::{self, MAX_TITLE_ROWS, MIN_PATTERN_ROWS, names_both_endpoints},
    lines::Line,
    names,
    options::ReadOptions,
    records::{Field, Record, Splitter, is_number},
    report::Report,
};

pub(super) struct Layout {
    pub(super) delimiter: Delimiter,
    /// The rows start after this line.
    pub(super) preamble_lines: u64,
    pub(super) header: Option<Vec<Field>>,
    /// Nothing for an adjacency list.
    pub(super) columns: Option<Columns>,
    /// The columns of the header or else of the first row, without and with empty ones at its end.
    pub(super) widths: [usize; 2],
    /// Whether flags name both ends, so that rows may differ in length.
    pub(super) has_endpoint_flags: bool,
    /// The rows that the file says it has.
    pub(super) declared_rows: Option<u64>,
}

pub(super) fn detect(
    sample: &[Line],
    options: &ReadOptions,
    report: &mut Report,
) -> Result<Layout> {
    let banner = sample.first().map(|line| line.text.to_lowercase()).unwrap_or_default();
    let banner: Vec<_> = banner.split_whitespace().collect();
    let is_matrix = matches!(banner[..], ["%%matrixmarket" | "%matrixmarket", ..]);
    let delimiter = options.delimiter.map_or_else(|| detect_delimiter(sample, options), Ok)?;
    let mut records = split(sample, delimiter);
    let mut layout = Layout {
        delimiter,
        preamble_lines: 0,
        header: None,
        columns: None,
        widths: [0; 2],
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
        layout.widths = [header.width(), header.fields.len()];
        (layout.preamble_lines, layout.header) = (header.line, Some(header.fields));
    } else {
        names = commented_header(sample, &records, delimiter);
    }
    if let ["%", kind @ ("sym" | "asym" | "bip"), ..] | [kind @ ("%sym" | "%asym" | "%bip"), ..] =
        banner[..]
    {
        let kind = kind.trim_start_matches('%');
        format = "a KONECT file";
        report.is_symmetric = kind == "sym";
        report.is_bipartite = kind == "bip";
    }
    if let (None, Some(first)) = (&layout.header, records.first()) {
        layout.widths = [first.width(), first.fields.len()];
    }
    if !options.adjacency_list && (!records.is_empty() || !names.is_empty()) {
        // A file that is ambiguous from its start is refused before any of it is stored.
        let values = |column| records.iter().map(|record| record.text(column)).collect();
        let values = (0..layout.widths[1]).map(values).collect();
        let columns = Columns::choose(&ColumnSample { names: &names, values }, options)?;
        if layout.header.is_none() && columns.action.is_none() {
            let rows = records
                .iter()
                .take_while(|_| layout.widths[0] > 1)
                .filter(|record| record.width() > 1);
            rows.take(MIN_PATTERN_ROWS).try_for_each(|record| layout.check_width(record))?;
        }
        report.record_columns(&columns, &names, layout.widths[0]);
        if columns.action.is_some() && !columns.is_gephi {
            format = "an event file";
        }
        layout.columns = Some(columns);
    } else if !options.adjacency_list {
        layout.columns = Some(Columns { to: 1, ..Columns::default() });
        layout.widths = [2; 2];
    }
    let header = if layout.header.is_some() { ", with a header" } else { "" };
    report.format = format!("{format} split by {}{header}", delimiter.plural_name());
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
        } else if !self.has_endpoint_flags && width != least && record.fields.len() != most {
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

fn detect_delimiter(sample: &[Line], options: &ReadOptions) -> Result<Delimiter> {
    // NetworkX ends each row with its attributes, and their commas split nothing.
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
            let marks: Vec<_> = marks.iter().map(|mark| mark.plural_name()).collect();
            bail!(
                "the file is ambiguous: its rows can be split by {}; pass --delimiter",
                marks.join(" or by ")
            )
        }
    })
}

/// SNAP and others name the columns in the last comment above the rows.
fn commented_header(sample: &[Line], records: &[Record], delimiter: Delimiter) -> Vec<String> {
    let names = || {
        let first = records.first()?;
        let comment = sample.iter().rfind(|line| line.number < first.line && line.is_comment())?;
        let text = comment.text.trim_start_matches(['#', '%', ' ', '\t']).to_owned();
        let names = split(&[Line { text, ..*comment }], delimiter).first()?.texts();
        let fits = names.len() == first.fields.len()
            && names::endpoints(&names).iter().all(|end| end.len() == 1);
        fits.then_some(names)
    };
    names().unwrap_or_default()
}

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
