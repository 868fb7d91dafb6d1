//! Which column holds what: by a flag, by its name, or by its values.

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::{
    names::{self, normalize},
    options::ReadOptions,
    row::{Action, Row},
    time,
};

impl Action {
    pub(super) fn is_about_a_user(self) -> bool {
        matches!(self, Self::AddUser | Self::RemoveUser)
    }

    /// The words that mean an action in whatever column they stand.
    pub(super) fn parse_canonical(word: &str) -> Option<Self> {
        Some(match &*normalize(word) {
            "follow" => Self::Follow,
            "unfollow" => Self::Unfollow,
            "adduser" => Self::AddUser,
            "removeuser" => Self::RemoveUser,
            _ => return None,
        })
    }

    pub(super) fn of(word: &str) -> Option<Self> {
        Self::parse_canonical(word).or_else(|| match &*word.to_lowercase() {
            "+" | "add" | "added" | "insert" | "follows" | "followed" | "directed" => {
                Some(Self::Follow)
            }
            "-" | "remove" | "removed" | "delete" | "deleted" | "unfollows" | "unfollowed" => {
                Some(Self::Unfollow)
            }
            "undirected" | "mutual" => Some(Self::FollowBoth),
            _ => None,
        })
    }
}

/// The columns that are read, counted from 0.
#[derive(Clone, Debug, Default)]
pub(super) struct Columns {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) action: Option<usize>,
    pub(super) time: Option<usize>,
    /// Whether the actions are Gephi's types of edge, where an empty cell means directed.
    pub(super) is_gephi: bool,
    /// Ignored columns such as `type`. An unfollow there must not pass for a follow.
    pub(super) possible_action_columns: Vec<usize>,
}

/// What the columns are chosen by.
pub(super) struct ColumnSample<'a> {
    /// Empty without a header.
    pub(super) names: &'a [String],
    /// The first values of each column.
    pub(super) values: Vec<Vec<&'a str>>,
}

impl ColumnSample<'_> {
    fn name_matches(&self, column: usize, fits: fn(&str) -> bool) -> bool {
        self.names.get(column).is_some_and(|name| fits(name))
    }

    fn most_values_match(&self, column: usize, fits: impl Fn(&str) -> bool) -> bool {
        2 * self.values[column].iter().filter(|value| fits(value)).count()
            > self.values[column].len()
    }

    fn column_of_flag(&self, flag: &str, selector: Option<&String>) -> Result<Option<usize>> {
        let (Some(selector), names, width) = (selector, self.names, self.values.len()) else {
            return Ok(None);
        };
        let missing = || match names {
            [] => {
                anyhow!(
                    "{flag}: there is no column {selector:?}; the rows have {width}, and no header"
                )
            }
            _ => anyhow!("{flag}: there is no column {selector:?}; the columns are {names:?}"),
        };
        names::find(selector, names).filter(|&column| column < width).ok_or_else(missing).map(Some)
    }

    fn holds_actions(&self, column: usize) -> bool {
        // FOLLOWS alone may be one kind of relationship among others.
        let is_verb =
            |value: &&str| Action::parse(value).is_some() && !value.eq_ignore_ascii_case("follows");
        let is_plain = |value: &str| {
            Action::parse_canonical(value).is_some() || column == 0 && matches!(value, "+" | "-")
        };
        let has_room = self.values.len() > 2 && !self.name_matches(column, names::is_endpoint);
        self.name_matches(column, names::is_action)
            || self.name_matches(column, names::may_be_action)
                && self.values[column].iter().any(is_verb)
            || has_room && self.most_values_match(column, is_plain)
    }

    /// Without a header, dates are times anywhere, and Unix times in an event file.
    fn find_time_column(&self, free: &[usize], has_actions: bool) -> Result<Option<usize>> {
        if !self.names.is_empty() {
            let parses = |column| {
                has_actions || self.most_values_match(column, |value| time::parse(value).is_ok())
            };
            return Ok(free
                .iter()
                .copied()
                .find(|&column| self.name_matches(column, names::is_time) && parses(column)));
        }
        let is_time =
            |value: &str| time::is_date(value) || has_actions && time::is_recent_unix_time(value);
        match free
            .iter()
            .copied()
            .filter(|&column| free.len() > 2 && self.most_values_match(column, is_time))
            .collect::<Vec<_>>()[..]
        {
            [] => Ok(None),
            [column] => Ok(Some(column)),
            [first, ..] if free.len() > 3 && first > free[1] => Ok(None),
            _ => {
                bail!("the file is ambiguous: several columns look like times; pass --time-column")
            }
        }
    }
}

impl Columns {
    pub(super) fn choose(sample: &ColumnSample, options: &ReadOptions) -> Result<Self> {
        let (names, wanted_action) =
            (sample.names, options.action_column.as_ref().filter(|selector| *selector != "none"));
        let mut endpoints = [
            sample.column_of_flag("--from-column", options.from_column.as_ref())?,
            sample.column_of_flag("--to-column", options.to_column.as_ref())?,
        ];
        let mut action = sample.column_of_flag("--action-column", wanted_action)?;
        let mut time = sample.column_of_flag("--time-column", options.time_column.as_ref())?;
        let free = |taken: [Option<usize>; 4]| {
            (0..sample.values.len()).filter(|&c| !taken.contains(&Some(c))).collect::<Vec<_>>()
        };
        if options.action_column.is_none() {
            action = free([endpoints[0], endpoints[1], time, None])
                .into_iter()
                .find(|&column| sample.holds_actions(column));
        }
        if time.is_none() {
            time = sample.find_time_column(
                &free([endpoints[0], endpoints[1], action, None]),
                action.is_some(),
            )?;
        }
        for (end, candidates) in names::endpoints(names).into_iter().enumerate() {
            let free = free([endpoints[0], endpoints[1], action, time]);
            if let (None, &[column]) = (endpoints[end], &candidates[..]) {
                endpoints[end] = free.contains(&column).then_some(column);
            }
        }

        // Without names to go by, the order decides; with names, only if nothing else is left.
        let mut left = free([endpoints[0], endpoints[1], action, time]);
        left.retain(|&column| !sample.name_matches(column, names::is_edge_attribute));
        let missing = endpoints.iter().filter(|end| end.is_none()).count();
        ensure!(
            missing == 0 || names.is_empty() || left.len() == missing,
            "it is ambiguous which of {names:?} are the follower and the followee; pass --from-column and --to-column"
        );
        // A row that is too short is reported when it is read.
        let mut left = left.into_iter().chain(sample.values.len()..);
        let [from, to] = endpoints.map(|end| end.or_else(|| left.next()).unwrap_or_default());
        ensure!(from != to, "--from-column and --to-column are the same column");

        let mut possible_action_columns = free([Some(from), Some(to), action, time]);
        possible_action_columns.retain(|&column| {
            options.action_column.is_none() && sample.name_matches(column, names::may_be_action)
        });
        let is_type = |value: &&str| value.to_lowercase().ends_with("directed");
        let is_gephi = action.is_some_and(|column| sample.values[column].iter().any(is_type));
        Ok(Self { from, to, action, time, is_gephi, possible_action_columns })
    }

    pub(super) fn is_read(&self, column: usize) -> bool {
        [Some(self.from), Some(self.to), self.action, self.time].contains(&Some(column))
    }

    /// The row whose cells `cell` gives.
    pub(super) fn row<'a>(&self, line: u64, cell: impl Fn(usize) -> &'a str) -> Result<Row> {
        let is_no_follow =
            |word: &&str| Action::parse(word).is_some_and(|action| action != Action::Follow);
        if let Some(word) =
            self.possible_action_columns.iter().map(|&column| cell(column)).find(is_no_follow)
        {
            bail!(
                "{word:?} stands in a column that was not taken for actions; pass --action-column"
            );
        }
        let word = self.action.map(&cell).filter(|word| !(self.is_gephi && word.is_empty()));
        let action = word.map_or(Ok(Action::Follow), |word| {
            Action::parse(word).with_context(|| {
                format!("the action {word:?} is none of follow, unfollow, add_user and remove_user")
            })
        })?;
        let time = self.time.map_or(Ok(None), |column| time::parse(cell(column)))?;
        let followee = Some(cell(self.to))
            .filter(|followee| !(followee.is_empty() && action.is_about_a_user()));
        let followees = followee.map(str::to_owned).into_iter().collect();
        Ok(Row { line, action, user: cell(self.from).to_owned(), followees, time })
    }
}
