//! Gives each column of a table its role.

use anyhow::Result;

use super::{
    attributes, endpoints,
    evidence::{Column, Evidence},
    lists, names, position,
};
use crate::reader::{
    options::ReadOptions,
    report::{Doubt, Report},
    table::cells::Table,
    values::{deletion::DeletionMark, id::IdRules, list::ListStyle, time::DateOrder, words::words},
};

/// The columns that are read, counted from 0, and how their cells are read.
#[derive(Clone, Debug, Default)]
pub(crate) struct Roles {
    /// `None` if `--from` gives the follower.
    pub(crate) from: Option<usize>,
    pub(crate) to: usize,
    /// Whether an endpoint was taken only because its column was left over.
    pub(crate) is_by_order: bool,
    pub(crate) is_direction_doubtful: bool,
    /// What else may have been misjudged.
    doubts: Vec<(Doubt, &'static str)>,
    pub(crate) ids: IdRules,
    /// Of the follower and of the followee.
    pub(crate) lists: [Option<ListStyle>; 2],
    /// The columns such as `follower_type` and `followable_type`.
    pub(crate) types: [Option<usize>; 2],
    pub(crate) action: Option<usize>,
    /// Whether the actions are Gephi's types of edge, where an empty cell means directed.
    pub(crate) is_gephi: bool,
    pub(crate) deletions: Vec<(usize, DeletionMark)>,
    pub(crate) time: Option<usize>,
    pub(crate) dates: Option<DateOrder>,
    pub(crate) weight: Option<usize>,
    /// An ignored column that looks like weights.
    pub(crate) possible_weight: Option<usize>,
    /// Ignored columns such as `type`. An unfollow in one is an error, or its row would be stored
    /// as a follow.
    pub(crate) possible_actions: Vec<usize>,
}

impl Roles {
    pub(crate) fn judge(table: &Table, options: &ReadOptions) -> Result<Self> {
        let mut evidence = Evidence::of(table);
        let flagged = [
            evidence.take_by_flag("--from-column", &options.from_column)?,
            evidence.take_by_flag("--to-column", &options.to_column)?,
        ];
        let mut roles = Self::default();
        roles.take_attributes(&mut evidence, options)?;
        if options.from.is_some() {
            roles.to = flagged[1].map_or_else(|| endpoints::find_followees(&evidence), Ok)?;
        } else {
            let found = endpoints::find(&evidence, flagged)?;
            (roles.from, roles.to) = (Some(found.columns[0]), found.columns[1]);
            (roles.is_by_order, roles.is_direction_doubtful) =
                (found.is_by_order, found.is_doubtful);
        }
        if !evidence.is_named
            && flagged[0].is_none()
            && !table.has_endpoints_first
            && roles.from == Some(0)
            && position::may_be_row_label(&evidence.columns)
        {
            let message = "the first column is taken for the follower; if it only labels the rows, pass --from-column 2 --to-column 3";
            roles.doubts.push((Doubt::RowLabel, message));
        }
        evidence.take(roles.from);
        evidence.take(Some(roles.to));
        roles.judge_ids(&evidence, options);
        if options.action_column.is_none() {
            roles.possible_actions = evidence.free_where(attributes::may_hold_actions);
        }
        if options.weight_column.is_none() {
            roles.possible_weight = attributes::find_possible_weight(&evidence);
        }
        Ok(roles)
    }

    fn take_attributes(&mut self, evidence: &mut Evidence, options: &ReadOptions) -> Result<()> {
        self.action = evidence.take_by_flag("--action-column", &options.action_column)?;
        self.time = evidence.take_by_flag("--time-column", &options.time_column)?;
        self.weight = evidence.take_by_flag("--weight-column", &options.weight_column)?;
        if let Some(index) = evidence.take_by_flag("--deleted-column", &options.deleted_column)? {
            let mark = names::deletion_mark(evidence.columns[index].name);
            self.deletions.push((index, mark.unwrap_or(DeletionMark::Deleted)));
        }
        if options.action_column.is_none() {
            self.action = evidence.take(attributes::find_action(evidence));
        }
        if let Some(index) = self.action {
            self.is_gephi =
                evidence.columns[index].any(|text| text.to_lowercase().ends_with("directed"));
        }
        for index in evidence.free.clone() {
            if let Some(mark) = attributes::deletion_mark(&evidence.columns[index])
                && evidence.free.len() > 2 - options.endpoint_flags()
            {
                // An ignored `deleted_at` is not the time of the follow either.
                evidence.take(Some(index));
                self.deletions.extend(options.deleted_column.is_none().then_some((index, mark)));
            }
        }
        if options.time_column.is_none() {
            let order_matters = self.action.is_some();
            self.time =
                evidence.take(attributes::find_time(evidence, order_matters, options.date_order)?);
        }
        let dates_of =
            |index: usize| attributes::date_order(&evidence.columns[index], options.date_order);
        self.dates = self.time.and_then(dates_of);
        Ok(())
    }

    fn judge_ids(&mut self, evidence: &Evidence, options: &ReadOptions) {
        let ends = [self.from, Some(self.to)].map(|index| evidence.columns.get(index?));
        let cells: Vec<_> =
            ends.iter().flatten().flat_map(|column| column.cells.iter().copied()).collect();
        self.ids = IdRules::judge(&cells, options);
        if options.literal_ids || (evidence.table.may_be_an_export && !options.skip_missing) {
            self.ids = IdRules::literal(options);
        } else if let [Some(from), Some(to)] = ends {
            let delimiter = evidence.table.delimiter;
            self.lists = [lists::style(from, to, delimiter), lists::style(to, from, delimiter)];
            if self.lists == [None, None]
                && (lists::may_be_lists(from, to) || lists::may_be_lists(to, from))
            {
                let message = "a cell that holds a comma, a semicolon or a bar is taken for one id; write a list in brackets, as [a, b]";
                self.doubts.push((Doubt::List, message));
            }
            self.types = [from, to].map(|end| {
                let describes_it = |column: &Column| {
                    let name = words(column.name);
                    names::is_type(column.name)
                        && name.len() > 1
                        && words(end.name).starts_with(&name[..name.len() - 1])
                };
                evidence.free_where(describes_it).first().copied()
            });
        }
    }

    /// Makes the follower the followee, and the followee the follower.
    pub(crate) fn turn_round(&mut self) {
        if let Some(from) = &mut self.from {
            std::mem::swap(from, &mut self.to);
            self.lists.reverse();
            self.types.reverse();
        }
    }

    pub(crate) fn is_read(&self, column: usize) -> bool {
        [self.from, Some(self.to), self.action, self.time, self.weight].contains(&Some(column))
            || self.deletions.iter().any(|deletion| deletion.0 == column)
    }

    /// Whether a row's cell in this column is looked at, if only for a check.
    pub(crate) fn is_needed(&self, column: usize) -> bool {
        self.is_read(column)
            || self.possible_actions.contains(&column)
            || [self.types[0], self.types[1], self.possible_weight].contains(&Some(column))
    }

    /// Puts the roles in the report, unless it has some already, and adds the ignored columns.
    pub(crate) fn describe(&self, table: &Table, report: &mut Report) {
        let name = |column: usize| match table.names.get(column) {
            Some(name) if !name.is_empty() => format!("{name:?}"),
            _ => format!("column {}", column + 1),
        };
        if report.roles.is_empty() {
            let edge = format!(
                "{} follows {}",
                self.from.map_or("one account".into(), name),
                name(self.to)
            );
            if self.is_direction_doubtful {
                report.warn(Doubt::Direction, || {
                    format!("the header does not give a direction, so {edge}; to turn that round, pass --from-column and --to-column")
                });
            }
            for &(doubt, message) in &self.doubts {
                report.warn(doubt, || message.into());
            }
            let named = [("actions", self.action), ("times", self.time), ("weights", self.weight)];
            let deletions = self.deletions.iter().map(|deletion| ("deletions", Some(deletion.0)));
            let others = named.into_iter().chain(deletions);
            let lists = [self.from, Some(self.to)].into_iter().zip(self.lists);
            let others =
                others.chain(lists.map(|(column, style)| ("lists of ids", style.and(column))));
            report.roles = edge;
            report.roles.extend(
                others.filter_map(|(role, column)| Some(format!("; {role} in {}", name(column?)))),
            );
        }
        if let Some(column) = self.possible_weight {
            let is_one_word =
                |name: &&String| !name.is_empty() && name.chars().all(char::is_alphanumeric);
            let selector = table.names.get(column).filter(is_one_word).cloned();
            report
                .possible_weight
                .get_or_insert(selector.unwrap_or_else(|| (column + 1).to_string()));
        }
        for column in (0..table.width()).filter(|&column| !self.is_read(column)) {
            report.ignore_column(name(column));
        }
    }
}
