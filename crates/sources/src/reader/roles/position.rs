//! Finds the endpoints where no name helps. They are the first two columns, unless the values show
//! that one of those is no user.

use anyhow::{Result, ensure};

use super::{
    direction,
    evidence::{Column, Evidence},
    names,
};
use crate::reader::{
    table::cells::{MIN_PATTERN_ROWS, SAMPLE_ROWS, is_number},
    values::{
        action::Action,
        time,
        words::{is_in, normalize, words},
    },
};

/// What stands between the two users of a sentence, in SIF among others.
const RELATIONS: &str = "follows following followed knows likes trusts cites links linksto mentions \
    subscribes friend friends interacts interactswith pp pd";

/// A UUID, a ULID and an ObjectId are no shorter.
const MIN_KEY_BYTES: usize = 24;

const PASS_COLUMNS: &str = "pass --from-column and --to-column";

/// The free columns that may be endpoints, in order.
pub(super) fn candidates(evidence: &Evidence) -> Result<Vec<usize>> {
    let mut free = evidence.free.clone();
    if evidence.table.has_header {
        free.retain(|&index| !names::is_index(evidence.columns[index].name));
    }
    let has_arrow = |text: &str| {
        text.split(' ').any(|word| word.len() > 1 && Action::parse_arrow(word).is_some())
    };
    ensure!(
        !free
            .iter()
            .take(3)
            .any(|&index| evidence.columns[index].most(|text| has_arrow(text) && text != "--")),
        "its arrows do not have one id on each side; quote the ids that hold spaces, or {PASS_COLUMNS}"
    );
    // Rows that differ in length are reported as that, when they are read.
    let table = evidence.table;
    let is_even = table.sample.iter().all(|record| record.cells.len() == table.column_count());
    if let [first, second, third, ..] = free[..] {
        let columns = [first, second, third].map(|index| &evidence.columns[index]);
        if is_relation(columns)? {
            free.remove(1);
        } else if is_even && is_row_label(columns)? {
            free.remove(0);
        }
    }
    let is_score = |text: &str| {
        text.strip_prefix("0.").is_some_and(|digits| digits.len() > 3 && is_number(text))
    };
    ensure!(
        !free.get(1).is_some_and(|&index| evidence.columns[index].all(is_score)),
        "it looks like a table of scores; if it has edges, {PASS_COLUMNS}"
    );
    Ok(free)
}

fn holds_words(column: &Column) -> bool {
    column.all(|text| !is_number(text) && !time::is_date(text))
}

/// Whether the second column says how the first and the third are related.
fn is_relation([first, second, third]: [&Column; 3]) -> Result<bool> {
    let is_apart =
        holds_words(second) && second.shared_with(first) + second.shared_with(third) == 0;
    if !is_apart || third.distinct.is_empty() || third.is_unlike_ids() {
        return Ok(false);
    }
    if second.all(|text| is_in(&normalize(text), RELATIONS)) {
        return Ok(true);
    }
    let has_few_values = second.is_constant() || 3 * second.distinct.len() <= second.cells.len();
    let is_third_a_user = third.is_varied() && third.shared_with(first) > 0;
    let is_third_a_name = second.is_constant()
        && holds_words(third)
        && third.is_varied()
        && third.cells.len() >= MIN_PATTERN_ROWS;
    if !(has_few_values && is_third_a_user || is_third_a_name) {
        return Ok(false);
    }
    // `followed_by` turns the edge round, `blocks` is no follow, and a dash has no direction.
    let is_doubtful = |text: &str| {
        let words = words(text);
        words.is_empty()
            || words
                .iter()
                .any(|word| is_in(word, "by of not block blocks blocked mutes muted hides"))
    };
    ensure!(
        is_third_a_user && holds_words(third) && !second.any(is_doubtful),
        "the file is ambiguous: its second column may be a relation between the first and the third; {PASS_COLUMNS}"
    );
    Ok(true)
}

/// Whether the first column is a constant, or the number or key of the row.
fn is_row_label([first, second, third]: [&Column; 3]) -> Result<bool> {
    let are_words = holds_words(second) && holds_words(third);
    let are_numbers = second.has_only_digits()
        && third.has_only_digits()
        && (second.most(time::is_recent_unix_time) || !third.most(time::is_recent_unix_time));
    if first.cells.len() < MIN_PATTERN_ROWS || !(are_words || are_numbers) || !third.is_varied() {
        return Ok(false);
    }
    if first.is_constant() && first.all(|text| is_in(&normalize(text), RELATIONS)) {
        return Ok(true);
    }
    // Numbers meet by chance, and words do not.
    let is_pair =
        if are_words { second.shared_with(third) > 0 } else { second.is_linked_to(third) };
    // One user does not follow another twice, and a key is long.
    let is_no_user = first.is_constant() && !second.is_unique()
        || first.is_unique()
            && (are_words
                || first.has_only_digits()
                || first.all(|text| text.len() >= MIN_KEY_BYTES));
    let is_apart = is_no_user && is_pair && first.shared_with(second) == 0;
    if is_apart && are_words && !holds_words(first) {
        return Ok(true);
    }
    let are_first_two_closer = 3 * first.shared_with(second) >= first.distinct.len()
        && overlap(first, second) > overlap(second, third);
    let is_weight = second.cells.iter().zip(&third.cells).filter(|(a, b)| a.text == b.text).count()
        * 20
        > first.cells.len();
    ensure!(
        !(is_apart && (are_words || !is_weight)
            || first.counts_rows() && !are_first_two_closer && !is_weight),
        "the file is ambiguous: its first column may be no user, but a constant or the number of the row; {PASS_COLUMNS}"
    );
    Ok(false)
}

/// The share of the two columns' values that both have.
fn overlap(one: &Column, other: &Column) -> f64 {
    let shared = one.shared_with(other);
    shared as f64 / (one.distinct.len() + other.distinct.len() - shared) as f64
}

/// Whether a first column that was taken for the follower might be a label of the row after all.
pub(super) fn may_be_row_label(columns: &[Column]) -> bool {
    let [first, second, third, ..] = columns else { return false };
    (first.counts_rows() || first.is_constant() && !second.is_unique())
        && third.is_varied()
        && third.shared_with(second) > 0
}

/// Refuses a table with a row and a column for each user.
pub(super) fn refuse_matrix(evidence: &Evidence) -> Result<()> {
    if direction::endpoints(&evidence.table.names).iter().all(|end| !end.is_empty())
        && evidence.columns.iter().any(|column| direction::is_plain_endpoint(column.name))
    {
        return Ok(());
    }
    let Some((first, rest)) = evidence.columns.split_first() else { return Ok(()) };
    let has_labels = evidence.table.has_header
        && first.cells.iter().zip(rest).all(|(cell, column)| cell.text == column.name);
    let columns = if has_labels || holds_words(first) { rest } else { &evidence.columns };
    let rows = evidence.table.sample.len();
    let is_square =
        rows == columns.len() || (rows < columns.len() && columns.len() >= SAMPLE_ROWS / 2);
    let number = |text: &str| if text.is_empty() { Some(0.0) } else { text.parse::<f64>().ok() };
    let cells = columns.iter().flat_map(|column| &column.cells);
    let Some(numbers) = cells.map(|cell| number(&cell.text)).collect::<Option<Vec<_>>>() else {
        return Ok(());
    };
    let is_binary = numbers.iter().all(|&number| number == 0.0 || number == 1.0);
    let mut diagonal =
        columns.iter().zip(0..rows).filter_map(|(column, row)| column.cells.get(row));
    let has_no_loops = diagonal.all(|cell| number(&cell.text) == Some(0.0));
    let is_labelled_by_words = has_labels && holds_words(first);
    ensure!(
        !(is_square
            && (is_labelled_by_words && columns.len() > 1
                || columns.len() > 2 && (is_binary || has_no_loops))),
        "it is an adjacency matrix; write it as a list with one edge in each row. If it is such a list, {PASS_COLUMNS}"
    );
    Ok(())
}
