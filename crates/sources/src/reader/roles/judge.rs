//! Finds the columns of the follower and the followee (the *endpoints*), the action, the time and
//! the weight. A flag decides first, then the names of the columns, then their values. Only a flag
//! makes a column the weight.

use anyhow::{Context, Result, bail, ensure};

use crate::reader::{
    events::row::{Row, RowAction},
    options::ReadOptions,
    roles::names,
    values::time,
    values::weight,
};

/// The columns that are read, counted from 0.
#[derive(Clone, Debug, Default)]
pub(crate) struct Columns {
    pub(crate) from: usize,
    pub(crate) to: usize,
    pub(crate) action: Option<usize>,
    pub(crate) time: Option<usize>,
    pub(crate) weight: Option<usize>,
    /// An ignored column that looks like weights.
    pub(crate) possible_weight: Option<usize>,
    /// Whether the actions are Gephi's types of edge, where an empty cell means directed.
    pub(crate) is_gephi: bool,
    /// Ignored columns such as `type`. An unfollow in one is an error, or its row would be stored
    /// as a follow.
    pub(crate) possible_action_columns: Vec<usize>,
}

/// The names and first values from which the columns are chosen.
pub(crate) struct ColumnSample<'a> {
    /// Empty without a header.
    pub(crate) names: &'a [String],
    /// The first values of each column.
    pub(crate) values: Vec<Vec<&'a str>>,
}

impl ColumnSample<'_> {
    fn name_matches(&self, column: usize, fits: fn(&str) -> bool) -> bool {
        self.names.get(column).is_some_and(|name| fits(name))
    }

    fn most_values_match(&self, column: usize, fits: impl Fn(&str) -> bool) -> bool {
        2 * self.values[column].iter().filter(|value| fits(value)).count()
            > self.values[column].len()
    }

    /// The column that `flag` selects by name or number, if the flag was given.
    fn column_of_flag(&self, flag: &str, selector: Option<&String>) -> Result<Option<usize>> {
        let Some(selector) = selector else { return Ok(None) };
        let (names, width) = (self.names, self.values.len());
        match names::find(selector, names) {
            Some(column) if column < width => Ok(Some(column)),
            _ if names.is_empty() => {
                bail!(
                    "{flag}: there is no column {selector:?}; the rows have {width}, and no header"
                )
            }
            _ => bail!("{flag}: there is no column {selector:?}; the columns are {names:?}"),
        }
    }

    fn holds_actions(&self, column: usize) -> bool {
        if self.name_matches(column, names::is_action) {
            return true;
        }
        // FOLLOWS proves nothing: it may be one type of relationship among others.
        let is_action = |value: &&str| {
            RowAction::parse_any(value).is_some() && !value.eq_ignore_ascii_case("follows")
        };
        if self.name_matches(column, names::may_be_action)
            && self.values[column].iter().any(is_action)
        {
            return true;
        }
        let is_unambiguous_action = |value: &str| {
            RowAction::parse_canonical(value).is_some()
                || (column == 0 && matches!(value, "+" | "-"))
        };
        let can_be_spared = self.values.len() > 2 && !self.name_matches(column, names::is_endpoint);
        can_be_spared && self.most_values_match(column, is_unambiguous_action)
    }

    fn may_hold_weights(&self, column: usize) -> bool {
        let is_small_number = |value: &str| {
            matches!(weight::parse(value), Ok(Some(_))) && !time::is_recent_unix_time(value)
        };
        (self.names.is_empty() || self.name_matches(column, names::is_edge_attribute))
            && self.most_values_match(column, is_small_number)
    }

    /// With a header, the time column is found by its name. Without one, it is a column of dates,
    /// or of Unix times if the file has actions.
    fn find_time_column(&self, free: &[usize], has_actions: bool) -> Result<Option<usize>> {
        if !self.names.is_empty() {
            let holds_times = |&column: &usize| {
                self.name_matches(column, names::is_time)
                    && (has_actions
                        || self.most_values_match(column, |value| time::parse(value).is_ok()))
            };
            return Ok(free.iter().copied().find(holds_times));
        }
        // The follower and the followee need two of the free columns.
        if free.len() <= 2 {
            return Ok(None);
        }
        let is_time =
            |value: &str| time::is_date(value) || (has_actions && time::is_recent_unix_time(value));
        let candidates: Vec<_> = free
            .iter()
            .copied()
            .filter(|&column| self.most_values_match(column, is_time))
            .collect();
        match candidates[..] {
            [] => Ok(None),
            [column] => Ok(Some(column)),
            // All of them come after the two endpoints, so they are ignored like any extra column.
            [first, ..] if free.len() > 3 && first > free[1] => Ok(None),
            _ => {
                bail!("the file is ambiguous: several columns look like times; pass --time-column")
            }
        }
    }
}

impl Columns {
    pub(crate) fn choose(sample: &ColumnSample, options: &ReadOptions) -> Result<Self> {
        let names = sample.names;
        let action_selector = options.action_column.as_ref().filter(|selector| *selector != "none");
        let mut endpoints = [
            sample.column_of_flag("--from-column", options.from_column.as_ref())?,
            sample.column_of_flag("--to-column", options.to_column.as_ref())?,
        ];
        let mut action = sample.column_of_flag("--action-column", action_selector)?;
        let has_no_times =
            options.time_column.as_deref() == Some("none") && names::find("none", names).is_none();
        let mut time = sample.column_of_flag(
            "--time-column",
            options.time_column.as_ref().filter(|_| !has_no_times),
        )?;
        let weight = sample.column_of_flag("--weight-column", options.weight_column.as_ref())?;
        ensure!(
            weight.is_none() || ![endpoints[0], endpoints[1], action, time].contains(&weight),
            "--weight-column is the column of another flag too"
        );
        let free = |taken: [Option<usize>; 4]| {
            let is_free =
                |&column: &usize| !taken.contains(&Some(column)) && weight != Some(column);
            (0..sample.values.len()).filter(is_free).collect::<Vec<_>>()
        };
        if options.action_column.is_none() {
            action = free([endpoints[0], endpoints[1], time, None])
                .into_iter()
                .find(|&column| sample.holds_actions(column));
        }
        if time.is_none() && !has_no_times {
            time = sample.find_time_column(
                &free([endpoints[0], endpoints[1], action, None]),
                action.is_some(),
            )?;
        }
        for (endpoint, candidates) in names::endpoints(names).into_iter().enumerate() {
            let free = free([endpoints[0], endpoints[1], action, time]);
            if let (None, &[column]) = (endpoints[endpoint], &candidates[..]) {
                endpoints[endpoint] = free.contains(&column).then_some(column);
            }
        }

        // Endpoints that are still missing take the remaining columns in order. With a header, that
        // is allowed only if exactly as many columns remain.
        let mut remaining = free([endpoints[0], endpoints[1], action, time]);
        remaining.retain(|&column| !sample.name_matches(column, names::is_edge_attribute));
        if has_no_times {
            remaining.retain(|&column| !sample.name_matches(column, names::is_time));
        }
        let missing = endpoints.iter().filter(|endpoint| endpoint.is_none()).count();
        ensure!(
            missing == 0 || names.is_empty() || remaining.len() == missing,
            "it is ambiguous which of {names:?} are the follower and the followee; pass --from-column and --to-column"
        );
        // A row that is too short is reported when it is read.
        let mut remaining = remaining.into_iter().chain(sample.values.len()..);
        let [from, to] =
            endpoints.map(|endpoint| endpoint.or_else(|| remaining.next()).unwrap_or_default());
        ensure!(from != to, "--from-column and --to-column are the same column");

        let mut possible_action_columns = Vec::new();
        if options.action_column.is_none() {
            possible_action_columns = free([Some(from), Some(to), action, time]);
            possible_action_columns
                .retain(|&column| sample.name_matches(column, names::may_be_action));
        }
        let is_gephi_type = |value: &&str| value.to_lowercase().ends_with("directed");
        let is_gephi = action.is_some_and(|column| sample.values[column].iter().any(is_gephi_type));
        let mut ignored = free([Some(from), Some(to), action, time]).into_iter();
        let possible_weight =
            ignored.find(|&column| weight.is_none() && sample.may_hold_weights(column));
        Ok(Self {
            from,
            to,
            action,
            time,
            weight,
            possible_weight,
            is_gephi,
            possible_action_columns,
        })
    }

    pub(crate) fn is_read(&self, column: usize) -> bool {
        [Some(self.from), Some(self.to), self.action, self.time, self.weight]
            .contains(&Some(column))
    }

    /// Parses one row. `cell` returns the text of a column.
    pub(crate) fn row<'a>(&self, line: u64, cell: impl Fn(usize) -> &'a str) -> Result<Row> {
        for &column in &self.possible_action_columns {
            let word = cell(column);
            if RowAction::parse_any(word).is_some_and(|action| action != RowAction::Follow) {
                bail!(
                    "{word:?} stands in a column that was not taken for actions; pass --action-column"
                );
            }
        }
        let action = match self.action.map(&cell) {
            None => RowAction::Follow,
            Some("") if self.is_gephi => RowAction::Follow,
            Some(word) => RowAction::parse_any(word).with_context(|| {
                format!("the action {word:?} is none of follow, unfollow, add_user, remove_user, hide, unhide, block and unblock")
            })?,
        };
        let time = match self.time {
            Some(column) => time::parse(cell(column))?,
            None => None,
        };
        let weight = weight::parse(self.weight.map_or("", &cell))?;
        let followee = cell(self.to);
        let followees = if followee.is_empty() && action.is_about_a_user() {
            Vec::new()
        } else {
            vec![followee.to_owned()]
        };
        Ok(Row { time, weight, ..Row::new(line, action, cell(self.from).to_owned(), followees) })
    }
}
