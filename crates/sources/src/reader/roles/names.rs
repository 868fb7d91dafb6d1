//! Recognizes columns by their names. Names are compared without case or punctuation.

/// In both lists an earlier name wins. [`GENERIC_WORDS`] before or after a name are ignored.
const FOLLOWER_NAMES: &[&str] = &[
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
const FOLLOWEE_NAMES: &[&str] = &[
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
const GENERIC_WORDS: &[&str] = &[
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
/// `source` may also be the app that an event came from. Beside one of these it is the follower.
const OPPOSITES_OF_SOURCE: &[&str] = &["target", "dst", "dest", "destination", "to", "tgt", "end"];
const EDGE_ATTRIBUTES: &[&str] = &["weight", "rating", "score", "count", "value", "label"];

/// The letters and digits of `name`, in lower case.
pub(crate) fn normalize(name: &str) -> String {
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
    let normalized = normalize(name);
    let mut stem = &normalized[..];
    while let Some(rest) =
        GENERIC_WORDS.iter().find_map(|word| stem.strip_suffix(word).or(stem.strip_prefix(word)))
    {
        stem = rest;
    }
    stem.to_owned()
}

/// Whether the name means a user but neither endpoint, such as `user`, `node1` or `Person.id`.
pub(crate) fn is_generic(name: &str) -> bool {
    let stem = stem(name);
    stem != normalize(name) && matches!(&*stem, "" | "1" | "2" | "a" | "b")
        || name.to_lowercase().ends_with(".id")
}

pub(crate) fn is_endpoint(name: &str) -> bool {
    let stem = stem(name);
    FOLLOWER_NAMES.contains(&&*stem) || FOLLOWEE_NAMES.contains(&&*stem)
}

pub(crate) fn is_action(name: &str) -> bool {
    matches!(&*normalize(name), "action" | "op" | "operation")
}

/// Columns with these names hold actions in some files, and other data in others.
pub(crate) fn may_be_action(name: &str) -> bool {
    matches!(&*normalize(name), "type" | "kind" | "event" | "eventtype")
}

pub(crate) fn is_time(name: &str) -> bool {
    let normalized = normalize(name);
    let has_ending =
        ["time", "timestamp", "date"].iter().any(|ending| normalized.ends_with(ending));
    has_ending || normalized == "ts" || name.ends_with("At") || name.to_lowercase().ends_with("_at")
}

pub(crate) fn is_edge_attribute(name: &str) -> bool {
    EDGE_ATTRIBUTES.contains(&&*normalize(name))
}

/// The candidates for the follower's column and for the followee's.
pub(crate) fn endpoints(names: &[String]) -> [Vec<usize>; 2] {
    // In `user_id,friend_id,source` the ids are the endpoints.
    let ids = (0..names.len())
        .filter(|&i| normalize(&names[i]).trim_end_matches(['1', '2']).ends_with("id"));
    let by_ids = endpoints_among(names, &ids.collect::<Vec<_>>());
    if by_ids.iter().all(|end| end.len() == 1) {
        return by_ids;
    }
    endpoints_among(names, &(0..names.len()).collect::<Vec<_>>())
}

fn endpoints_among(names: &[String], columns: &[usize]) -> [Vec<usize>; 2] {
    let stems: Vec<_> = names.iter().map(|name| stem(name)).collect();
    let columns_where = |fits: &dyn Fn(usize) -> bool| {
        columns.iter().copied().filter(|&i| fits(i)).collect::<Vec<_>>()
    };
    let [from, to] = [FOLLOWER_NAMES, FOLLOWEE_NAMES].map(|words| {
        words
            .iter()
            .map(|word| columns_where(&|i| stems[i] == *word))
            .find(|named| !named.is_empty())
            .unwrap_or_default()
    });
    // A bare `id` usually identifies the row, not a user.
    let others = columns_where(&|i| {
        is_generic(&names[i])
            && normalize(&names[i]) != "id"
            && !from.contains(&i)
            && !to.contains(&i)
    });
    let is_app = |from: usize, to: usize| {
        matches!(&*normalize(&names[from]), "source" | "origin")
            && !OPPOSITES_OF_SOURCE.contains(&&*stems[to])
    };
    match (&from[..], &to[..], &others[..]) {
        ([], [], &[first, second]) => [vec![first], vec![second]],
        (&[source], &[end], [_]) if is_app(source, end) => [others, to],
        ([], [_], _) => [others, to],
        ([_], [], _) => [from, others],
        _ => [from, to],
    }
}

/// The column that a flag's value selects: by exact name, by name in any case, or by number from 1.
pub(crate) fn find(selector: &str, names: &[String]) -> Option<usize> {
    let by_name = names.iter().position(|name| name == selector);
    let by_name =
        by_name.or_else(|| names.iter().position(|name| name.eq_ignore_ascii_case(selector)));
    by_name.or_else(|| selector.parse::<usize>().ok()?.checked_sub(1))
}
