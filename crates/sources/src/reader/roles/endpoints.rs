//! Chooses the follower's column and the followee's, and refuses a table that is no list of edges.

use anyhow::{Result, bail, ensure};

use super::{
    direction,
    evidence::{Column, Evidence},
    names, position,
};
use crate::reader::values::words::normalize;

pub(super) struct Endpoints {
    pub(super) columns: [usize; 2],
    /// Whether one of them was taken only because it was left over.
    pub(super) is_by_order: bool,
    /// Whether both were, although their names may well give a direction.
    pub(super) is_doubtful: bool,
}

/// `flagged` has those that flags select.
pub(super) fn find(evidence: &Evidence, flagged: [Option<usize>; 2]) -> Result<Endpoints> {
    let mut found = flagged;
    let is_open = flagged == [None, None] && !evidence.table.has_endpoints_first;
    if is_open {
        position::refuse_matrix(evidence)?;
    }
    let left = match flagged {
        [Some(_), Some(_)] => Vec::new(),
        _ if evidence.is_named => by_names(evidence, &mut found)?,
        _ if is_open => position::candidates(evidence)?,
        _ => evidence.free.clone(),
    };
    // A row that is too short is reported when it is read.
    let mut left = left.into_iter().chain(evidence.columns.len()..);
    let columns = found.map(|column| column.or_else(|| left.next()).unwrap_or_default());
    let mut is_doubtful = false;
    if evidence.is_named && flagged == [None, None] {
        let [from, to] = columns.map(|index| &evidence.columns[index]);
        refuse_user_table(evidence, from, to)?;
        // `u,v` or `node_a,node_b` say nothing that their order does not.
        let may_tell = |column: &Column| {
            normalize(column.name).len() > 2 && !direction::is_generic(column.name)
        };
        is_doubtful = found == [None, None] && may_tell(from);
    }
    Ok(Endpoints { columns, is_by_order: found.contains(&None), is_doubtful })
}

/// Whether the column could be an endpoint, for all that its name and its values say.
fn may_be_endpoint(column: &Column) -> bool {
    let is_index = names::is_index(column.name) && column.distinct.len() == column.cells.len();
    !is_index && !names::is_type(column.name) && !column.is_unlike_ids()
}

/// Fills in the endpoints that have known names. Returns the columns that are left for the others.
fn by_names(evidence: &Evidence, found: &mut [Option<usize>; 2]) -> Result<Vec<usize>> {
    let all_names = &evidence.table.names;
    let mut usable = evidence.free_where(may_be_endpoint);
    let named = evidence.free_where(|column| direction::is_plain_endpoint(column.name));
    if usable.len() < 2 && named.len() == 2 {
        usable = named;
    } else if evidence.free.len() == 2 && usable.is_empty() {
        usable.clone_from(&evidence.free);
    }
    ensure!(
        !all_names.first().is_some_and(|name| direction::is_account_address(name))
            || *found != [None, None],
        "it lists the follows of one account; pass --from with that account's id"
    );
    let visible = |index| usable.contains(&index) || found.contains(&Some(index));
    let shown =
        |(index, name): (usize, &String)| if visible(index) { name.clone() } else { String::new() };
    let candidates =
        direction::endpoints(&all_names.iter().enumerate().map(shown).collect::<Vec<_>>());
    let mut is_contested = false;
    for (end, candidates) in candidates.iter().enumerate() {
        match candidates[..] {
            _ if found[end].is_some() => {}
            [column] if !found.contains(&Some(column)) => found[end] = Some(column),
            [_, _, ..] => is_contested |= *found == [None, None],
            _ => {}
        }
    }
    if let [Some(from), Some(to)] = *found
        && usable.contains(&from)
    {
        found[0] = replace_constant(evidence, &usable, from, to).or(Some(from));
    }
    usable.retain(|index| {
        let name = evidence.columns[*index].name;
        !found.contains(&Some(*index)) && !names::is_edge_attribute(name) && !names::is_time(name)
    });
    let missing = found.iter().filter(|column| column.is_none()).count();
    let has_unread_hint = missing == 2
        && usable
            .first()
            .is_some_and(|&index| normalize(evidence.columns[index].name).contains("follow"))
        && usable.last().is_some_and(|&index| direction::is_generic(evidence.columns[index].name));
    if missing > 0 && (usable.len() != missing || is_contested || has_unread_hint) {
        let hint = if usable.len() < missing {
            ", or --from if it lists the follows of one account"
        } else {
            ""
        };
        bail!(
            "it is ambiguous which of {all_names:?} are the follower and the followee; pass --from-column and --to-column{hint}"
        );
    }
    Ok(usable)
}

/// A `source` that is always `web` is no user, if a column such as `user` shares ids with the followees.
fn replace_constant(
    evidence: &Evidence,
    usable: &[usize],
    from: usize,
    to: usize,
) -> Option<usize> {
    let (source, followees) = (&evidence.columns[from], &evidence.columns[to]);
    let is_app = matches!(&*normalize(source.name), "source" | "origin")
        && source.shared_with(followees) == 0;
    usable.iter().copied().find(|&index| {
        let column = &evidence.columns[index];
        is_app
            && index != to
            && direction::is_generic(column.name)
            && normalize(column.name) != "id"
            && column.distinct.len() > source.distinct.len()
            && column.is_linked_to(followees)
    })
}

/// Refuses a table that has a row for each user, with their name or their number of followers.
fn refuse_user_table(evidence: &Evidence, from: &Column, to: &Column) -> Result<()> {
    let is_count = |column: &Column, user: &Column| {
        names::is_count(column.name)
            || direction::is_plural(column.name)
                && column.has_only_digits()
                && !user.any(|id| id.parse::<u64>().is_ok())
                && user.is_unique()
    };
    let has_a_third_user =
        || !evidence.free_where(|column| direction::is_generic(column.name)).is_empty();
    let describes = |attribute: &Column, user: &Column| {
        names::is_user_attribute(attribute.name)
            && !direction::is_plain_endpoint(user.name)
            && (user.is_unique() || user.cells.len() == 1)
            && user.shared_with(attribute) == 0
    };
    ensure!(
        !(is_count(from, to)
            || is_count(to, from)
            || describes(to, from)
            || direction::is_plural(from.name)
                && direction::is_plural(to.name)
                && has_a_third_user()),
        "it looks like a table of users, with the columns {:?}; import it with --labels, \
         or if it has edges, pass --from-column and --to-column",
        evidence.table.names
    );
    Ok(())
}

/// The column of the followees, in a list of whom one account follows.
pub(super) fn find_followees(evidence: &Evidence) -> Result<usize> {
    let usable = evidence.free_where(|column| !evidence.is_named || may_be_endpoint(column));
    let [followers, followees] = direction::endpoints(&evidence.table.names);
    let is_user = |column: &Column| {
        direction::is_account_address(column.name) || direction::is_generic(column.name)
    };
    let users = evidence.free_where(is_user);
    let lists_followers = followers.iter().any(|index| !users.contains(index));
    match (&followees[..], &users[..], &usable[..]) {
        (&[column], [], _) | (_, &[column], _) | (_, _, &[column]) if !lists_followers => {
            Ok(column)
        }
        _ => bail!(
            "it is ambiguous which column has the users whom --from follows; pass --to-column"
        ),
    }
}
