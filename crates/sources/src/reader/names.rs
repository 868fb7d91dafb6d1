//! What the name of a column says. Names are compared without case or punctuation.

/// The surest first. [`GENERIC`] words around them do not count.
const FROM: &[&str] = &[
    "follower",
    "source",
    "src",
    "from",
    "followers",
    "followedby",
    "start",
    "sender",
    "origin",
    "voter",
    "rater",
];
const TO: &[&str] = &[
    "followee",
    "followed",
    "following",
    "follows",
    "target",
    "dst",
    "dest",
    "destination",
    "to",
    "tgt",
    "end",
    "receiver",
    "recipient",
    "followees",
    "friend",
    "friends",
    "ratee",
];
/// Words for a user that do not say which end of the edge they are.
const GENERIC: &[&str] = &[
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
/// `source` may also be the app that an event came from. Beside these it is an end.
const OPPOSITE_OF_SOURCE: &[&str] = &["target", "dst", "dest", "destination", "to", "tgt", "end"];
const MEASURES: &[&str] = &["weight", "rating", "score", "count", "value", "label"];

pub(super) fn squash(name: &str) -> String {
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

/// Such as `user`, `node1` or `Person.id`.
pub(super) fn is_generic(name: &str) -> bool {
    let stem = stem(name);
    stem != squash(name) && matches!(&*stem, "" | "1" | "2" | "a" | "b")
        || name.to_lowercase().ends_with(".id")
}

pub(super) fn is_end(name: &str) -> bool {
    let stem = stem(name);
    FROM.contains(&&*stem) || TO.contains(&&*stem)
}

pub(super) fn is_action(name: &str) -> bool {
    matches!(&*squash(name), "action" | "op" | "operation")
}

/// These hold actions in some files, and anything in others.
pub(super) fn is_perhaps_action(name: &str) -> bool {
    matches!(&*squash(name), "type" | "kind" | "event" | "eventtype")
}

pub(super) fn is_time(name: &str) -> bool {
    let squashed = squash(name);
    let has_ending = ["time", "timestamp", "date"].iter().any(|ending| squashed.ends_with(ending));
    has_ending || squashed == "ts" || name.ends_with("At") || name.to_lowercase().ends_with("_at")
}

pub(super) fn is_measure(name: &str) -> bool {
    MEASURES.contains(&&*squash(name))
}

/// The candidates for the follower's column and for the followee's.
pub(super) fn ends(names: &[String]) -> [Vec<usize>; 2] {
    // In `user_id,friend_id,source` the ids are the ends.
    let ids = (0..names.len())
        .filter(|&i| squash(&names[i]).trim_end_matches(['1', '2']).ends_with("id"));
    let by_ids = ends_among(names, &ids.collect::<Vec<_>>());
    if by_ids.iter().all(|end| end.len() == 1) {
        return by_ids;
    }
    ends_among(names, &(0..names.len()).collect::<Vec<_>>())
}

fn ends_among(names: &[String], columns: &[usize]) -> [Vec<usize>; 2] {
    let stems: Vec<_> = names.iter().map(|name| stem(name)).collect();
    let those = |fits: &dyn Fn(usize) -> bool| {
        columns.iter().copied().filter(|&i| fits(i)).collect::<Vec<_>>()
    };
    let [from, to] = [FROM, TO].map(|words| {
        words
            .iter()
            .map(|word| those(&|i| stems[i] == *word))
            .find(|named| !named.is_empty())
            .unwrap_or_default()
    });
    // A bare `id` is usually the row's own.
    let others = those(&|i| {
        is_generic(&names[i]) && squash(&names[i]) != "id" && !from.contains(&i) && !to.contains(&i)
    });
    let is_app = |from: usize, to: usize| {
        matches!(&*squash(&names[from]), "source" | "origin")
            && !OPPOSITE_OF_SOURCE.contains(&&*stems[to])
    };
    match (&from[..], &to[..], &others[..]) {
        ([], [], &[first, second]) => [vec![first], vec![second]],
        (&[source], &[end], [_]) if is_app(source, end) => [others, to],
        ([], [_], _) => [others, to],
        ([_], [], _) => [from, others],
        _ => [from, to],
    }
}

/// The column that a flag names.
pub(super) fn find(wish: &str, names: &[String]) -> Option<usize> {
    let by_name = names.iter().position(|name| name == wish);
    let by_name = by_name.or_else(|| names.iter().position(|name| name.eq_ignore_ascii_case(wish)));
    by_name.or_else(|| wish.parse::<usize>().ok()?.checked_sub(1))
}
