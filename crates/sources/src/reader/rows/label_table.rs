//! A table of users, whose cells become labels of the form `column:value`.
//!
//! A user may have several rows, and gets the labels of them all. So the labels of every user so far
//! are kept, at about 80 bytes for each user and 16 for each label of theirs.

use anyhow::{Context, Result, bail, ensure};
use foldhash::{HashMap, HashSet};
use liverank_model::{Label, MAX_DISTINCT_LABELS};

use crate::reader::{
    events::row::Row,
    options::LabelColumns,
    report::Report,
    roles::{direction, names},
    table::cells::{Record, Table},
    values::{action::Action, words::normalize},
};

const MAX_USERS: usize = 100_000_000;

pub(crate) struct LabelRows {
    header: Vec<String>,
    user_column: usize,
    label_columns: Vec<usize>,
    /// Lets the users share the text of a label.
    distinct: HashSet<Label>,
    by_user: HashMap<String, Vec<Label>>,
}

impl LabelRows {
    pub(crate) fn new(table: &Table, columns: &LabelColumns, report: &mut Report) -> Result<Self> {
        let names = table.names[..table.width().min(table.names.len())].to_vec();
        ensure!(!names.is_empty(), "it is empty");
        let find = |flag, selector: &String| {
            let column = names::find(selector, &names).filter(|&column| column < names.len());
            column.with_context(|| {
                format!("{flag}: there is no column {selector:?}; the columns are {names:?}")
            })
        };
        let user_column = match &columns.user_column {
            Some(selector) => find("--user-column", selector)?,
            None => detect_user_column(&names)?,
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
        ensure!(!label_columns.is_empty(), "the header has no column beside the user's");

        let chosen: Vec<_> =
            label_columns.iter().map(|&column| format!("{:?}", names[column])).collect();
        report.roles =
            format!("ids in {:?}; labels from {}", names[user_column], chosen.join(", "));
        let (distinct, by_user) = Default::default();
        Ok(Self { header: names, user_column, label_columns, distinct, by_user })
    }

    pub(crate) fn row(&mut self, record: &Record) -> Result<Row> {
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
        Ok(Row { labels, ..Row::new(record.line, Action::AddUser, user.to_owned(), Vec::new()) })
    }
}

/// The one column that is named like an id, or else the first if it alone is named like a user.
/// A later column called "person" may well be a cell of a table without a header.
fn detect_user_column(header: &[String]) -> Result<usize> {
    let named = |fits: &dyn Fn(&str) -> bool| -> Vec<_> {
        (0..header.len()).filter(|&column| fits(&header[column])).collect()
    };
    let ids = named(&|name| direction::is_generic(name) && normalize(name).ends_with("id"));
    let users = named(&|name| direction::is_generic(name) && normalize(name) != "name");
    match (&ids[..], &users[..]) {
        (&[column], _) | (_, &[column @ 0]) => Ok(column),
        _ => bail!(
            "it is ambiguous which of {header:?} has the users' ids; the first row must be a header, and --user-column names the column"
        ),
    }
}
