//! A fetcher for tests, which counts the list entries that pass through it.

use std::cell::Cell;

use liverank_model::{Member, Node, Result, UserKey};

use crate::{Fetched, Fetcher, MemoryFetcher, Round};

pub(crate) struct EntryCounter<'a> {
    inner: MemoryFetcher<'a>,
    entries: Cell<u64>,
}

impl<'a> EntryCounter<'a> {
    pub(crate) fn new(inner: MemoryFetcher<'a>) -> Self {
        Self { inner, entries: Cell::new(0) }
    }

    pub(crate) fn entries(&self) -> u64 {
        self.entries.get()
    }

    fn count(&self, entries: usize) {
        self.entries.set(self.entries.get() + entries as u64);
    }
}

impl Fetcher for EntryCounter<'_> {
    fn fetch(&self, round: Round) -> Result<Fetched> {
        let fetched = self.inner.fetch(round)?;
        self.count(fetched.lists.iter().map(|list| list.users.len()).sum());
        Ok(fetched)
    }

    fn intersect(&self, lists: &[Node], users: &[UserKey]) -> Result<Vec<Vec<Member>>> {
        self.count(lists.len() * users.len());
        self.inner.intersect(lists, users)
    }
}
