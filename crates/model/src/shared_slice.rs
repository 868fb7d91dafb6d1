//! A slice with shared ownership, for splitting a response into its lists without copying.

use std::{
    ops::{Deref, Range},
    sync::Arc,
};

/// A range of a reference-counted vector.
#[derive(Clone, Debug, Default)]
pub struct SharedSlice<T> {
    buffer: Arc<Vec<T>>,
    range: Range<usize>,
}

impl<T> SharedSlice<T> {
    /// Takes the first `count` items as a slice of their own, or all if there are fewer.
    pub fn take_first(&mut self, count: usize) -> Self {
        let start = self.range.start;
        self.range.start += count.min(self.range.len());
        Self { buffer: self.buffer.clone(), range: start..self.range.start }
    }

    /// Takes the last `count` items, or all if there are fewer.
    pub fn take_last(&mut self, count: usize) -> &[T] {
        let end = self.range.end;
        self.range.end -= count.min(self.range.len());
        &self.buffer[self.range.end..end]
    }
}

impl<T> From<Vec<T>> for SharedSlice<T> {
    fn from(buffer: Vec<T>) -> Self {
        Self { range: 0..buffer.len(), buffer: Arc::new(buffer) }
    }
}

impl<T> Deref for SharedSlice<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.buffer[self.range.clone()]
    }
}
