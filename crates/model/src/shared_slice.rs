//! Splits one answer into its lists without copying them.

use std::{
    ops::{Deref, Range},
    sync::Arc,
};

/// A range of a reference-counted vector.
#[derive(Clone, Debug, Default)]
pub struct SharedSlice<T> {
    all: Arc<Vec<T>>,
    range: Range<usize>,
}

impl<T> SharedSlice<T> {
    /// Takes the first `count` items as a slice of their own, or all if there are fewer.
    pub fn take_first(&mut self, count: usize) -> Self {
        let start = self.range.start;
        self.range.start += count.min(self.range.len());
        Self { all: self.all.clone(), range: start..self.range.start }
    }

    /// Takes the last `count` items, or all if there are fewer.
    pub fn take_last(&mut self, count: usize) -> &[T] {
        let end = self.range.end;
        self.range.end -= count.min(self.range.len());
        &self.all[self.range.end..end]
    }
}

impl<T> From<Vec<T>> for SharedSlice<T> {
    fn from(all: Vec<T>) -> Self {
        Self { range: 0..all.len(), all: Arc::new(all) }
    }
}

impl<T> Deref for SharedSlice<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.all[self.range.clone()]
    }
}
