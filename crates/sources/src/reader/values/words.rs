//! Compares names and words without regard to case or punctuation.

/// The letters and digits of `name`, in lower case.
pub(crate) fn normalize(name: &str) -> String {
    without_decoration(name)
        .chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

/// The words of `name`, in lower case: `followed`, `user` and `id` for `followedUser_ID`.
pub(crate) fn words(name: &str) -> Vec<String> {
    let (mut words, mut previous) = (Vec::<String>::new(), ' ');
    for c in without_decoration(name).chars() {
        if c.is_alphanumeric() {
            match words.last_mut() {
                Some(word)
                    if previous.is_alphanumeric()
                        && !(previous.is_lowercase() && c.is_uppercase()) =>
                {
                    word.extend(c.to_lowercase())
                }
                _ => words.push(c.to_lowercase().collect()),
            }
        }
        previous = c;
    }
    words
}

/// Neo4j writes `name:START_ID(Label)`.
fn without_decoration(name: &str) -> &str {
    let name = name.split('(').next().unwrap_or(name);
    name.rsplit_once(':').filter(|parts| parts.1.ends_with("_ID")).map_or(name, |parts| parts.1)
}

/// Whether `word` is in `list`, whose words are split by spaces.
pub(crate) fn is_in(word: &str, list: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}
