//! A table of users, whose cells become labels of the form `column:value`.
//!
//! A user may have several rows, and gets the labels of them all. So the labels of every user so far
//! are kept, at about 80 bytes for each user and 16 for each label of theirs.

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;
use foldhash::{HashMap, HashSet};
use liverank_model::{Label, MAX_DISTINCT_LABELS};

use crate::reader::{
    delimiter::Delimiter,
    events::row::{Row, RowAction},
    format::records::{Record, Splitter},
    options::{LabelColumns, ReadOptions},
    report::Report,
    roles::names,
    text::lines::{Line, Lines},
};

const MAX_USERS: usize = 100_000_000;

pub(crate) struct LabelRows {
    splitter: Splitter,
    header: Vec<String>,
    user_column: usize,
    label_columns: Vec<usize>,
    /// Lets the users share the text of a label.
    distinct: HashSet<Label>,
    by_user: HashMap<String, Vec<Label>>,
}

impl LabelRows {
    /// Reads the header. `sample` has the first of `lines`.
    pub(crate) fn new(
        lines: &mut Lines,
        sample: &[Line],
        options: &ReadOptions,
        columns: &LabelColumns,
        report: &mut Report,
    ) -> Result<Self> {
        let delimiter = options.delimiter.unwrap_or_else(|| delimiter_of_header(sample));
        let mut splitter = Splitter::new(delimiter);
        let header = splitter.next(|| lines.next())?.context("it is empty")?;
        let (line, mut names) = (header.line, header.texts());
        names.truncate(header.width());
        let find = |flag, selector: &String| {
            let column = names::find(selector, &names).filter(|&column| column < names.len());
            column.with_context(|| {
                format!("{flag}: there is no column {selector:?}; the columns are {names:?}")
            })
        };
        let user_column = match &columns.user_column {
            Some(selector) => find("--user-column", selector)?,
            None => detect_user_column(&names).with_context(|| format!("line {line}"))?,
        };
        let mut label_columns: Vec<_> = columns
            .label_columns
            .iter()
            .map(|selector| find("--label-columns", selector))
            .collect::<Result<_>>()?;
        if label_columns.is_empty() {
            label_columns.extend(
                (0..names.len())
                    .filter(|&column| column != user_column && !names[column].is_empty()),
            );
        }
        ensure!(
            !label_columns.is_empty(),
            "line {line}: the header has no column beside the user's"
        );

        let chosen: Vec<_> =
            label_columns.iter().map(|&column| format!("{:?}", names[column])).collect();
        report.format = format!(
            "a table of users split by {}, with ids in {:?} and labels from {}",
            delimiter.plural_name(),
            names[user_column],
            chosen.join(", ")
        );
        let (distinct, by_user) = Default::default();
        Ok(Self { splitter, header: names, user_column, label_columns, distinct, by_user })
    }

    pub(crate) fn next(&mut self, lines: &mut Lines, report: &mut Report) -> Result<Option<Row>> {
        while let Some(record) = self.splitter.next(|| lines.next())? {
            report.comments = self.splitter.comments;
            if self.header.iter().enumerate().all(|(column, name)| name == record.text(column)) {
                report.repeated_headers += 1;
                continue;
            }
            return self.row(&record).map(Some).with_context(|| format!("line {}", record.line));
        }
        Ok(None)
    }

    fn row(&mut self, record: &Record) -> Result<Row> {
        let (width, expected) = (record.width(), self.header.len());
        ensure!(
            width <= expected,
            "it has {width} columns, and the header {expected}; quote a cell that holds the delimiter"
        );
        ensure!(self.by_user.len() < MAX_USERS, "a table of users has at most {MAX_USERS} of them");
        let user = record.text(self.user_column);
        let labels = self.by_user.entry(user.to_owned()).or_default();
        for &column in self.label_columns.iter().filter(|&&column| !record.text(column).is_empty())
        {
            let name = &self.header[column];
            let label = Label::new(&format!("{name}:{}", record.text(column)))
                .with_context(|| format!("column {name:?}, which --label-columns can leave out"))?;
            if !labels.contains(&label) {
                labels.push(self.distinct.get(&label).unwrap_or(&label).clone());
                self.distinct.insert(label);
                ensure!(
                    self.distinct.len() <= MAX_DISTINCT_LABELS,
                    "column {name:?} brings the table above {MAX_DISTINCT_LABELS} distinct labels; choose the columns with --label-columns"
                );
            }
        }
        let labels = Some(Label::texts(labels));
        Ok(Row { labels, ..Row::new(record.line, RowAction::AddUser, user.to_owned(), Vec::new()) })
    }
}

/// The delimiter that occurs most often in the header. Spaces count only if there is no other.
fn delimiter_of_header(sample: &[Line]) -> Delimiter {
    let header = sample.iter().find(|line| !line.is_blank() && !line.is_comment());
    let count = |delimiter: &Delimiter| {
        header.map_or(0, |line| line.text.matches(*delimiter as u8 as char).count())
    };
    let others = Delimiter::value_variants()
        .iter()
        .copied()
        .filter(|delimiter| *delimiter != Delimiter::Space && count(delimiter) > 0);
    others.max_by_key(count).unwrap_or(Delimiter::Space)
}

/// The one column that is named like an id, or else the first if it alone is named like a user.
/// A later column called "person" may well be a cell of a table without a header.
fn detect_user_column(header: &[String]) -> Result<usize> {
    let named = |fits: &dyn Fn(&str) -> bool| -> Vec<_> {
        (0..header.len()).filter(|&column| fits(&header[column])).collect()
    };
    let ids = named(&|name| names::is_generic(name) && names::normalize(name).ends_with("id"));
    let users = named(&|name| names::is_generic(name) && names::normalize(name) != "name");
    match (&ids[..], &users[..]) {
        (&[column], _) | (_, &[column @ 0]) => Ok(column),
        _ => bail!(
            "it is ambiguous which of {header:?} has the users' ids; the first row must be a header, and --user-column names the column"
        ),
    }
}
