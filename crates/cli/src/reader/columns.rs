//! Which column holds what: by a flag, by its name, or by its values.

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::{ReadOptions, Row, time};

/// Names, the surest first. They are compared without case, punctuation or [`GENERIC`] endings.
const FROM: [&str; 9] =
    ["follower", "source", "src", "from", "start", "sender", "origin", "voter", "rater"];
const TO: [&str; 15] = [
    "followee",
    "followed",
    "following",
    "follows",
    "target",
    "dst",
    "dest",
    "destination",
    "to",
    "end",
    "receiver",
    "recipient",
    "friend",
    "ratee",
    "tgt",
];
/// Words for a user that do not say which end of the edge they are.
const GENERIC: [&str; 12] = [
    "id",
    "username",
    "screenname",
    "name",
    "user",
    "node",
    "vertex",
    "person",
    "account",
    "member",
    "handle",
    "uid",
];
const ACTION: [&str; 3] = ["action", "op", "operation"];
/// These hold actions in some files, and anything in others.
const PERHAPS_ACTION: [&str; 4] = ["type", "kind", "event", "eventtype"];
const TIME: [&str; 9] = [
    "time",
    "timestamp",
    "ts",
    "datetime",
    "date",
    "createdat",
    "creationdate",
    "unixtime",
    "eventtime",
];

/// What a row does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verb {
    Follow,
    FollowBoth,
    Unfollow,
    AddUser,
    RemoveUser,
}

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

    fn of(word: &str) -> Option<Self> {
        Self::of_plain(word).or_else(|| match &*word.to_lowercase() {
            "+" | "add" | "insert" | "follows" | "followed" | "directed" => Some(Self::Follow),
            "-" | "remove" | "delete" | "unfollows" | "unfollowed" => Some(Self::Unfollow),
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
}

fn squash(name: &str) -> String {
    // Neo4j writes `name:START_ID(Label)`.
    let name = name.split('(').next().unwrap_or(name);
    let name = name
        .rsplit_once(':')
        .filter(|parts| parts.1.ends_with("_ID"))
        .map_or(name, |parts| parts.1);
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The name without its generic words: `from` for `FromNodeId`, and nothing for `user_id`.
fn stem(name: &str) -> String {
    let squashed = squash(name);
    let mut stem = &squashed[..];
    while let Some(rest) =
        GENERIC.iter().find_map(|word| stem.strip_suffix(word).or(stem.strip_prefix(word)))
    {
        stem = rest;
    }
    stem.to_owned()
}

/// Whether `name` is such as `user`, `node1` or `Person.id`.
pub(super) fn is_generic(name: &str) -> bool {
    let stem = stem(name);
    stem != squash(name) && matches!(&*stem, "" | "1" | "2" | "a" | "b")
        || name.to_lowercase().ends_with(".id")
}

/// The columns that have the surest of `words` as their name.
fn named(names: &[String], words: &[&str]) -> Vec<usize> {
    let stems: Vec<_> = names.iter().map(|name| stem(name)).collect();
    let with = |word: &&str| (0..names.len()).filter(|&i| stems[i] == *word).collect::<Vec<_>>();
    words.iter().map(with).find(|columns| !columns.is_empty()).unwrap_or_default()
}

/// The candidates for the follower's column and for the followee's.
pub(super) fn ends_by_name(names: &[String]) -> [Vec<usize>; 2] {
    let [from, to] = [named(names, &FROM), named(names, &TO)];
    // A bare `id` is usually the row's own.
    let is_user = |i: &usize| is_generic(&names[*i]) && squash(&names[*i]) != "id";
    let others: Vec<_> =
        (0..names.len()).filter(|i| is_user(i) && !from.contains(i) && !to.contains(i)).collect();
    match (&from[..], &to[..], &others[..]) {
        ([], [], &[first, second]) => [vec![first], vec![second]],
        ([], [_], _) => [others, to],
        ([_], [], _) => [from, others],
        _ => [from, to],
    }
}

pub(super) fn is_end_name(name: &str) -> bool {
    let stem = stem(name);
    FROM.contains(&&*stem) || TO.contains(&&*stem)
}

/// The column that a flag names.
pub(super) fn find(wish: &str, names: &[String]) -> Option<usize> {
    let by_name = names.iter().position(|name| name == wish);
    let by_name = by_name.or_else(|| names.iter().position(|name| name.eq_ignore_ascii_case(wish)));
    by_name.or_else(|| wish.parse::<usize>().ok()?.checked_sub(1))
}

impl Columns {
    /// `names` is empty without a header. `values` gives the first values of a column.
    pub(super) fn choose<'a>(
        names: &[String],
        width: usize,
        values: impl Fn(usize) -> Vec<&'a str>,
        options: &ReadOptions,
    ) -> Result<Self> {
        let flagged = |flag: &str, wish: &Option<String>| -> Result<Option<usize>> {
            let Some(wish) = wish else { return Ok(None) };
            let missing = || match names {
                [] => anyhow!(
                    "{flag}: there is no column {wish:?}; the rows have {width}, and no header"
                ),
                _ => anyhow!("{flag}: there is no column {wish:?}; the columns are {names:?}"),
            };
            find(wish, names).filter(|&column| column < width).ok_or_else(missing).map(Some)
        };
        let wished = [
            flagged("--from-column", &options.from_column)?,
            flagged("--to-column", &options.to_column)?,
        ];
        let wished_time = flagged("--time-column", &options.time_column)?;
        let is_free =
            |column: &usize| !wished.contains(&Some(*column)) && wished_time != Some(*column);
        let is_named = |column: usize, words: &[&str]| {
            names.get(column).is_some_and(|name| words.contains(&&*squash(name)))
        };
        let holds_actions = |&column: &usize| {
            let values = values(column);
            let plain = values.iter().filter(|value| Verb::of_plain(value).is_some()).count();
            let signs = column == 0
                && !values.is_empty()
                && values.iter().all(|value| matches!(*value, "+" | "-"));
            is_named(column, &ACTION)
                || is_named(column, &PERHAPS_ACTION)
                    && values.iter().any(|value| Verb::of(value).is_some())
                || width > 2 && (2 * plain > values.len() || signs)
        };
        let action = (0..width).filter(is_free).find(holds_actions);
        let holds_times = |&column: &usize| {
            is_named(column, &TIME)
                && (action.is_some()
                    || values(column).iter().all(|value| time::parse(value).is_ok()))
        };
        let time = wished_time.or_else(|| (0..width).filter(is_free).find(holds_times));

        let mut free: Vec<_> = (0..width.max(2))
            .filter(|c| is_free(c) && ![action, time].contains(&Some(*c)))
            .collect();
        let mut ends = wished;
        for (end, candidates) in ends.iter_mut().zip(ends_by_name(names)) {
            if let (None, &[column]) = (*end, &candidates[..])
                && free.contains(&column)
            {
                *end = Some(column);
                free.retain(|&other| other != column);
            }
        }
        // Without names to go by, the order decides; with names, only if nothing else is left.
        let missing = ends.iter().filter(|end| end.is_none()).count();
        if missing > 0 && (free.len() < missing || !names.is_empty() && free.len() > missing) {
            bail!(
                "it is ambiguous which of {names:?} are the follower and the followee; pass --from-column and --to-column"
            );
        }
        let mut free = free.into_iter();
        let [from, to] = ends.map(|end| end.or_else(|| free.next()).unwrap_or_default());
        ensure!(from != to, "--from-column and --to-column are the same column");
        Ok(Self { from, to, action, time })
    }

    pub(super) fn is_read(&self, column: usize) -> bool {
        [Some(self.from), Some(self.to), self.action, self.time].contains(&Some(column))
    }

    /// The row whose cells `cell` gives.
    pub(super) fn row<'a>(&self, line: u64, cell: impl Fn(usize) -> &'a str) -> Result<Row> {
        let verb = self.action.map_or(Ok(Verb::Follow), |column| {
            let word = cell(column);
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
