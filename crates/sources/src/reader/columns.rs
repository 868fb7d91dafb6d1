//! Which column holds what: by a flag, by its name, or by its values.

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::{
    names::{self, squash},
    options::ReadOptions,
    row::{Row, Verb},
    time,
};

impl Verb {
    pub(super) fn is_about_a_user(self) -> bool {
        matches!(self, Self::AddUser | Self::RemoveUser)
    }

    /// The words that mean an action in whatever column they stand.
    pub(super) fn of_plain(word: &str) -> Option<Self> {
        Some(match &*squash(word) {
            "follow" => Self::Follow,
            "unfollow" => Self::Unfollow,
            "adduser" => Self::AddUser,
            "removeuser" => Self::RemoveUser,
            _ => return None,
        })
    }

    pub(super) fn of(word: &str) -> Option<Self> {
        Self::of_plain(word).or_else(|| match &*word.to_lowercase() {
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
    pub(super) watched: Vec<usize>,
}

/// What the columns are chosen by.
pub(super) struct Evidence<'a> {
    /// Empty without a header.
    pub(super) names: &'a [String],
    /// The first values of each column.
    pub(super) values: Vec<Vec<&'a str>>,
}

impl Evidence<'_> {
    fn is_named(&self, column: usize, fits: fn(&str) -> bool) -> bool {
        self.names.get(column).is_some_and(|name| fits(name))
    }

    fn mostly(&self, column: usize, fits: impl Fn(&str) -> bool) -> bool {
        2 * self.values[column].iter().filter(|value| fits(value)).count()
            > self.values[column].len()
    }

    fn flagged(&self, flag: &str, wish: Option<&String>) -> Result<Option<usize>> {
        let (Some(wish), names, width) = (wish, self.names, self.values.len()) else {
            return Ok(None);
        };
        let missing = || match names {
            [] => {
                anyhow!("{flag}: there is no column {wish:?}; the rows have {width}, and no header")
            }
            _ => anyhow!("{flag}: there is no column {wish:?}; the columns are {names:?}"),
        };
        names::find(wish, names).filter(|&column| column < width).ok_or_else(missing).map(Some)
    }

    fn holds_actions(&self, column: usize) -> bool {
        // FOLLOWS alone may be one kind of relationship among others.
        let is_verb =
            |value: &&str| Verb::of(value).is_some() && !value.eq_ignore_ascii_case("follows");
        let is_plain = |value: &str| {
            Verb::of_plain(value).is_some() || column == 0 && matches!(value, "+" | "-")
        };
        let has_room = self.values.len() > 2 && !self.is_named(column, names::is_end);
        self.is_named(column, names::is_action)
            || self.is_named(column, names::is_perhaps_action)
                && self.values[column].iter().any(is_verb)
            || has_room && self.mostly(column, is_plain)
    }

    /// Without a header, dates are times anywhere, and Unix times in an event file.
    fn time_among(&self, free: &[usize], has_actions: bool) -> Result<Option<usize>> {
        if !self.names.is_empty() {
            let parses =
                |column| has_actions || self.mostly(column, |value| time::parse(value).is_ok());
            return Ok(free
                .iter()
                .copied()
                .find(|&column| self.is_named(column, names::is_time) && parses(column)));
        }
        let is_time =
            |value: &str| time::is_date(value) || has_actions && time::is_recent_unix_time(value);
        match free
            .iter()
            .copied()
            .filter(|&column| free.len() > 2 && self.mostly(column, is_time))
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
    pub(super) fn choose(evidence: &Evidence, options: &ReadOptions) -> Result<Self> {
        let (names, wanted_action) =
            (evidence.names, options.action_column.as_ref().filter(|wish| *wish != "none"));
        let mut ends = [
            evidence.flagged("--from-column", options.from_column.as_ref())?,
            evidence.flagged("--to-column", options.to_column.as_ref())?,
        ];
        let mut action = evidence.flagged("--action-column", wanted_action)?;
        let mut time = evidence.flagged("--time-column", options.time_column.as_ref())?;
        let free = |taken: [Option<usize>; 4]| {
            (0..evidence.values.len()).filter(|&c| !taken.contains(&Some(c))).collect::<Vec<_>>()
        };
        if options.action_column.is_none() {
            action = free([ends[0], ends[1], time, None])
                .into_iter()
                .find(|&column| evidence.holds_actions(column));
        }
        if time.is_none() {
            time =
                evidence.time_among(&free([ends[0], ends[1], action, None]), action.is_some())?;
        }
        for (end, candidates) in names::ends(names).into_iter().enumerate() {
            let free = free([ends[0], ends[1], action, time]);
            if let (None, &[column]) = (ends[end], &candidates[..]) {
                ends[end] = free.contains(&column).then_some(column);
            }
        }

        // Without names to go by, the order decides; with names, only if nothing else is left.
        let mut left = free([ends[0], ends[1], action, time]);
        left.retain(|&column| !evidence.is_named(column, names::is_measure));
        let missing = ends.iter().filter(|end| end.is_none()).count();
        ensure!(
            missing == 0 || names.is_empty() || left.len() == missing,
            "it is ambiguous which of {names:?} are the follower and the followee; pass --from-column and --to-column"
        );
        // A row that is too short is reported when it is read.
        let mut left = left.into_iter().chain(evidence.values.len()..);
        let [from, to] = ends.map(|end| end.or_else(|| left.next()).unwrap_or_default());
        ensure!(from != to, "--from-column and --to-column are the same column");

        let mut watched = free([Some(from), Some(to), action, time]);
        watched.retain(|&column| {
            options.action_column.is_none() && evidence.is_named(column, names::is_perhaps_action)
        });
        let is_type = |value: &&str| value.to_lowercase().ends_with("directed");
        let is_gephi = action.is_some_and(|column| evidence.values[column].iter().any(is_type));
        Ok(Self { from, to, action, time, is_gephi, watched })
    }

    pub(super) fn is_read(&self, column: usize) -> bool {
        [Some(self.from), Some(self.to), self.action, self.time].contains(&Some(column))
    }

    /// The row whose cells `cell` gives.
    pub(super) fn row<'a>(&self, line: u64, cell: impl Fn(usize) -> &'a str) -> Result<Row> {
        let is_no_follow = |word: &&str| Verb::of(word).is_some_and(|verb| verb != Verb::Follow);
        if let Some(word) = self.watched.iter().map(|&column| cell(column)).find(is_no_follow) {
            bail!(
                "{word:?} stands in a column that was not taken for actions; pass --action-column"
            );
        }
        let word = self.action.map(&cell).filter(|word| !(self.is_gephi && word.is_empty()));
        let verb = word.map_or(Ok(Verb::Follow), |word| {
            Verb::of(word).with_context(|| {
                format!("the action {word:?} is none of follow, unfollow, add_user and remove_user")
            })
        })?;
        let time = self.time.map_or(Ok(None), |column| time::parse(cell(column)))?;
        let other =
            Some(cell(self.to)).filter(|other| !(other.is_empty() && verb.is_about_a_user()));
        let others = other.map(str::to_owned).into_iter().collect();
        Ok(Row { line, verb, user: cell(self.from).to_owned(), others, time })
    }
}
