//! The rows of a table whose columns are the same throughout.

use anyhow::{Context, Result, bail, ensure};

use super::{edge_rows::EdgeRows, label_table::LabelRows};
use crate::reader::{
    events::row::{Row, RowSink},
    options::ReadOptions,
    report::Report,
    table::cells::{Cell, CellKind, MAX_COLUMNS, MIN_PATTERN_ROWS, Record, Table},
    values::{action::Action, id::IdRules},
};

enum Content {
    Edges(Box<EdgeRows>),
    Adjacency(IdRules),
    Labels(Box<LabelRows>),
}

pub(crate) struct TableRows {
    table: Table,
    content: Content,
    /// Whether flags select both endpoints. Then rows without a header may differ in length.
    has_endpoint_flags: bool,
}

impl TableRows {
    pub(crate) fn new(table: Table, options: &ReadOptions, report: &mut Report) -> Result<Self> {
        ensure!(
            options.adjacency_list || table.column_count() <= MAX_COLUMNS,
            "it has more than {MAX_COLUMNS} columns; is it an adjacency list (--adjacency-list)?"
        );
        let (content, format) = if let Some(columns) = &options.label_table {
            (
                Content::Labels(Box::new(LabelRows::new(&table, columns, report)?)),
                "a table of users",
            )
        } else if options.adjacency_list {
            (Content::Adjacency(adjacency_ids(&table, options)), "an adjacency list")
        } else {
            let edges = EdgeRows::new(&table, options, report)?;
            let has_events = edges.roles.action.is_some() && !edges.roles.is_gephi;
            (
                Content::Edges(Box::new(edges)),
                if has_events { "an event file" } else { "an edge list" },
            )
        };
        if report.format.is_empty() {
            report.format = format.into();
        }
        let rows = Self { table, content, has_endpoint_flags: options.endpoint_flags() == 2 };
        if !rows.table.has_header && rows.table.width() > 1 {
            // A file that is ambiguous from its start is refused before any of it is stored.
            for record in
                rows.table.sample.iter().filter(|record| record.width() > 1).take(MIN_PATTERN_ROWS)
            {
                rows.check_width(record).with_context(|| report.unit.place(record.line))?;
            }
        }
        Ok(rows)
    }

    /// Whether the cells of a column make any difference.
    pub(crate) fn needs(&self, column: usize) -> bool {
        match &self.content {
            Content::Edges(edges) => edges.roles.is_needed(column),
            Content::Adjacency(_) | Content::Labels(_) => true,
        }
    }

    pub(crate) fn push(&mut self, record: Record, sink: &mut dyn RowSink) -> Result<()> {
        let (report, line) = (sink.report(), record.line);
        let row = self.row(record, report).with_context(|| report.unit.place(line))?;
        row.map_or(Ok(()), |row| sink.push(row))
    }

    fn row(&mut self, record: Record, report: &mut Report) -> Result<Option<Row>> {
        if self.repeats_the_header(&record)? {
            report.skipped.repeated_headers += 1;
            return Ok(None);
        }
        let action = match &self.content {
            Content::Edges(edges) => edges.action(&record)?,
            Content::Adjacency(_) | Content::Labels(_) => Action::Follow,
        };
        if !action.is_about_a_user() {
            self.check_length(&record)?;
            self.check_width(&record)?;
        }
        match &mut self.content {
            Content::Edges(edges) => edges.row(record, action, report),
            Content::Adjacency(ids) => adjacency_row(record, *ids).map(Some),
            Content::Labels(labels) => labels.row(&record).map(Some),
        }
    }

    /// Concatenated files repeat the header. In an export, a quoted cell is always an id.
    fn repeats_the_header(&self, record: &Record) -> Result<bool> {
        let Table { names, has_header: true, may_be_an_export, .. } = &self.table else {
            return Ok(false);
        };
        let is_same = |name: &String, cell: &Cell| {
            name.eq_ignore_ascii_case(&cell.text) && !(*may_be_an_export && cell.is_literal())
        };
        let has_all = names.iter().all(|name| record.cells.iter().any(|cell| is_same(name, cell)));
        ensure!(
            !has_all || names.iter().zip(&record.cells).all(|(name, cell)| is_same(name, cell)),
            "the header comes again, in another order; import the parts one by one"
        );
        Ok(has_all)
    }

    /// Refuses a line that ends before the endpoints.
    fn check_length(&self, record: &Record) -> Result<()> {
        let (Content::Edges(edges), Some(delimiter)) = (&self.content, self.table.delimiter) else {
            return Ok(());
        };
        let (found, needed) =
            (record.cells.len(), edges.roles.to.max(edges.roles.from.unwrap_or(0)) + 1);
        let hint = match self.table.width() {
            1 => {
                "; is it an adjacency list (--adjacency-list), or the follows of one account (--from)?"
            }
            _ => "",
        };
        ensure!(
            found >= needed,
            "an edge needs {needed} columns split by {}, and it has {found}{hint}",
            delimiter.plural_name()
        );
        Ok(())
    }

    /// Refuses a line of unexpected width. It may be from an adjacency list, or have an unquoted
    /// delimiter in an id.
    fn check_width(&self, record: &Record) -> Result<()> {
        let (width, count) = (record.width(), self.table.column_count());
        let may_vary = match &self.content {
            _ if self.table.delimiter.is_none() => return Ok(()),
            Content::Adjacency(_) => return Ok(()),
            Content::Edges(edges) => edges
                .roles
                .action
                .is_some_and(|column| Action::parse_arrow(record.text(column)).is_none()),
            Content::Labels(_) => false,
        };
        if self.table.has_header {
            ensure!(
                width <= count,
                "it has {width} columns, and the header {count}; quote a cell that holds the delimiter"
            );
        } else if record.cells.len() != count
            && !may_vary
            && !self.has_endpoint_flags
            && width != self.table.width()
        {
            bail!(
                "the file is ambiguous: this row has {width} columns, and the first {}. \
                 Pass --adjacency-list if a row is a user and all whom they follow, \
                 or --from-column and --to-column to read two columns",
                self.table.width()
            );
        }
        Ok(())
    }
}

fn adjacency_ids(table: &Table, options: &ReadOptions) -> IdRules {
    let cells: Vec<_> = table.sample.iter().flat_map(|record| &record.cells).collect();
    if options.literal_ids { IdRules::literal(options) } else { IdRules::judge(&cells, options) }
}

/// A row of an adjacency list: a user, and then all whom they follow.
fn adjacency_row(mut record: Record, ids: IdRules) -> Result<Row> {
    record.cells.truncate(record.width());
    // A colon may follow the user, as in `1: 2 3`.
    if let [Cell { text, kind: CellKind::Bare }, ..] = &mut record.cells[..]
        && text.ends_with(':')
    {
        text.pop();
    }
    let user =
        ids.read(record.take(0)).context("the follower")?.context("the follower is missing")?;
    let others = record.cells.into_iter().filter_map(|cell| ids.read(cell).transpose());
    Ok(Row::new(
        record.line,
        Action::Follow,
        user,
        others.collect::<Result<_>>().context("the followee")?,
    ))
}
