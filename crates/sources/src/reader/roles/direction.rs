//! Tells the follower's column from the followee's by their names.
//!
//! The plain words decide if they name both endpoints. Otherwise the rarer words join them, also
//! within longer names. Last come the words that give a direction only as a pair.

use crate::reader::values::words::{is_in, normalize, words};

/// In each list an earlier word wins.
const PLAIN_FOLLOWERS: &str =
    "follower source src from followers followedby start sender origin voter rater";
const PLAIN_FOLLOWEES: &str = "followee followed following follows target dst dest destination to tgt \
    end receiver recipient followees friend friends ratee";
const RARE_FOLLOWERS: &str = "isfollowedby whofollows followsme followingme subscribedby watchedby trustedby \
    starredby likedby citedby subscriber subscribers fan fans watcher stargazer \
    seguidor seguidores seguace suiveur abonné abonne abonnent volger följare seuraaja obserwujący takipçi \
    подписчик 关注者 粉丝 フォロワー 팔로워";
const RARE_FOLLOWEES: &str = "beingfollowed isfollowed followable leader idol followings followerof fanof \
    subscriberof subscribedto subscribesto subscribee subscribable publisher influencer seguido seguidos \
    siguiendo seguindo sigue segue seguito suivi abonnement gefolgt folgt gevolgde seurattu obserwowany \
    takipedilen подписка 被关注者 フォロー先 フォロー 팔로잉";
/// These give the direction within a longer name too, as in `followed_artist_id`.
const TELLING_WORDS: &str =
    "follower followee followed following follows followable subscriber leader";
/// Beside one of these, `following` is the one who follows.
const PASSIVE_WORDS: &str = "followee followed beingfollowed isfollowed followable leader";
/// The follower's word, and those of the followee that go with it.
const PAIRS: [(&str, &str); 20] = [
    ("source src", "target dst dest destination tgt cible"),
    ("from", "to"),
    ("sender", "receiver recipient"),
    ("did actor repo", "subject"),
    ("actor subject", "object"),
    ("ego", "alter"),
    ("who", "whom"),
    ("head", "tail"),
    ("citing", "cited"),
    ("truster trustor", "trustee"),
    ("origen origem origine sorgente fuente", "destino destinazione destination objetivo"),
    ("de desde", "para hacia vers à"),
    ("von", "nach zu an"),
    ("quelle", "ziel"),
    ("van bron", "naar doel"),
    ("från fra källa", "till til mål"),
    ("źródło", "cel"),
    ("kaynak", "hedef"),
    ("от источник откуда", "кому цель куда"),
    ("源 起点 始点", "目标 终点 終点"),
];
/// Words for a user that do not say which end of the edge they are.
const GENERIC_WORDS: &str = "id username screenname name user node vertex person account member handle \
    uid uuid profile usuario usuário utilisateur benutzer nutzer utente gebruiker kullanıcı użytkownik \
    пользователь 用户 ユーザー";
/// With one of these, a name describes an endpoint and does not identify it.
const DESCRIBING_WORDS: &str =
    "type kind class count num total at on date time since has back status url";
/// `source` may also be the app that an event came from. Beside one of these it is the follower.
const OPPOSITES_OF_SOURCE: &str = "target dst dest destination to tgt end";

/// The candidates for the follower's column and for the followee's.
pub(crate) type Candidates = [Vec<usize>; 2];

/// Whether `text` is nothing but generic words.
fn is_filler(text: &str) -> bool {
    // No name is longer, and a longer text would take long to try.
    text.is_empty()
        || text.len() < 64
            && GENERIC_WORDS.split(' ').any(|word| text.strip_prefix(word).is_some_and(is_filler))
}

/// Whether the normalized name is `word` amid generic words, as `fromnodeid` is `from`.
fn stands_for(normalized: &str, word: &str) -> bool {
    let mut places = normalized.match_indices(word).map(|(at, _)| at);
    places.any(|at| is_filler(&normalized[..at]) && is_filler(&normalized[at + word.len()..]))
}

fn word_among(name: &str, lists: [&'static str; 2]) -> Option<&'static str> {
    let normalized = normalize(name);
    lists.iter().flat_map(|list| list.split(' ')).find(|word| stands_for(&normalized, word))
}

/// The word of `list` within a longer name.
fn word_within(name: &str, list: &'static str) -> Option<&'static str> {
    let words = words(name);
    let is_description = words.iter().any(|word| is_in(word, DESCRIBING_WORDS));
    list.split(' ').find(|listed| !is_description && words.iter().any(|word| word == listed))
}

fn plain_word(name: &str) -> Option<&'static str> {
    word_among(name, [PLAIN_FOLLOWERS, PLAIN_FOLLOWEES])
}

fn any_word(name: &str) -> Option<&'static str> {
    let within = || {
        let has = |word: &str| words(name).iter().any(|found| found == word);
        match word_within(name, TELLING_WORDS)? {
            "followed" if has("by") => Some("followedby"),
            "follower" | "subscriber" if has("of") => Some("followerof"),
            "follows" | "following" if has("who") || has("that") => Some("whofollows"),
            word => Some(word),
        }
    };
    plain_word(name).or_else(|| word_among(name, [RARE_FOLLOWERS, RARE_FOLLOWEES])).or_else(within)
}

/// Whether the name means a user but neither endpoint, such as `user`, `node1` or `Person.id`.
pub(crate) fn is_generic(name: &str) -> bool {
    let normalized = normalize(name);
    let is_numbered = |mark: &&str| normalized != **mark && stands_for(&normalized, mark);
    !normalized.is_empty()
        && (is_filler(&normalized) || ["1", "2", "a", "b"].iter().any(is_numbered))
        || name.to_lowercase().ends_with(".id")
}

/// Whether it is one of the common names for an endpoint, which no user is likely to have.
pub(crate) fn is_plain_endpoint(name: &str) -> bool {
    plain_word(name).is_some()
}

/// Whether the name may as well head a list of users, or their number.
pub(super) fn is_plural(name: &str) -> bool {
    let plurals =
        "followers followees following followings follows followedby friends subscribers fans";
    is_in(normalize(name).trim_end_matches("ids"), plurals)
}

/// Mastodon's name for the column of an account's follows.
pub(crate) fn is_account_address(name: &str) -> bool {
    normalize(name) == "accountaddress"
}

pub(crate) fn endpoints(names: &[String]) -> Candidates {
    let has_both = |candidates: &Candidates| candidates.iter().all(|end| !end.is_empty());
    let by_plain_words = by_words(names, plain_word);
    if has_both(&by_plain_words)
        && by_plain_words.iter().flatten().any(|&i| is_plain_endpoint(&names[i]))
    {
        return by_plain_words;
    }
    let by_all_words = by_words(names, any_word);
    if has_both(&by_all_words)
        && by_all_words.iter().flatten().any(|&i| any_word(&names[i]).is_some())
    {
        return by_all_words;
    }
    // A short word with a space beside it may be part of a person's name, such as Van Morrison.
    let is_telling =
        |name: &str, word: &str| word.len() > 3 || is_in(word, "to src dst") || !name.contains(' ');
    let has = |name: &str, list| word_within(name, list).is_some_and(|word| is_telling(name, word));
    let named = |list| (0..names.len()).filter(|&i| has(&names[i], list)).collect();
    let pairs = PAIRS.iter().map(|&(from, to)| prefer_ids(names, [named(from), named(to)]));
    pairs
        .chain([by_plain_words])
        .find(|pair| has_both(pair) && pair[0] != pair[1])
        .unwrap_or(by_all_words)
}

fn is_id(name: &str) -> bool {
    normalize(name).trim_end_matches(['1', '2']).ends_with("id")
}

fn prefer_ids(names: &[String], candidates: Candidates) -> Candidates {
    let ids = candidates
        .clone()
        .map(|end| end.into_iter().filter(|&i| is_id(&names[i])).collect::<Vec<_>>());
    if ids.iter().all(|end| end.len() == 1) { ids } else { candidates }
}

fn by_words(names: &[String], word_of: fn(&str) -> Option<&'static str>) -> Candidates {
    let words: Vec<_> = names.iter().map(|name| word_of(name).unwrap_or_default()).collect();
    let (all, mut ids): (Vec<_>, Vec<_>) = (0..names.len()).map(|i| (i, i)).unzip();
    // In `user_id,friend_id,source` the ids are the endpoints.
    ids.retain(|&i| is_id(&names[i]));
    let by_ids = among(&ids, names, &words);
    if by_ids.iter().all(|end| end.len() == 1) { by_ids } else { among(&all, names, &words) }
}

/// `words` has the word that each name stands for, or an empty one.
fn among(columns: &[usize], names: &[String], words: &[&str]) -> Candidates {
    let those = |fits: &dyn Fn(usize) -> bool| -> Vec<_> {
        columns.iter().copied().filter(|&i| fits(i)).collect()
    };
    let first_of = |lists: [&str; 2]| {
        let mut named =
            lists.iter().flat_map(|list| list.split(' ')).map(|word| those(&|i| words[i] == word));
        named.find(|named| !named.is_empty()).unwrap_or_default()
    };
    let (from, to) =
        (first_of([PLAIN_FOLLOWERS, RARE_FOLLOWERS]), first_of([PLAIN_FOLLOWEES, RARE_FOLLOWEES]));
    // A bare `id` usually identifies the row, not a user.
    let others =
        those(&|i| is_generic(&names[i]) && normalize(&names[i]) != "id" && words[i].is_empty());
    let active = those(&|i| is_in(words[i], "following follows"));
    let passive = those(&|i| is_in(words[i], PASSIVE_WORDS));
    let is_app = |from: usize, to: usize| {
        is_in(&normalize(&names[from]), "source origin") && !is_in(words[to], OPPOSITES_OF_SOURCE)
    };
    match (&from[..], &to[..], &others[..]) {
        ([], [], &[first, second]) => [vec![first], vec![second]],
        ([], _, []) if active.len() == 1 && passive.len() == 1 => [active, passive],
        (&[source], &[end], [_]) if is_app(source, end) => [others, to],
        ([], [_], _) => [others, to],
        ([_], [], _) => [from, others],
        _ => [from, to],
    }
}
