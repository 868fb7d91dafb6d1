//! Bounds what a library's parser reads, and so holds, for one item. It also counts the lines.

use std::{
    cell::Cell,
    io::{self, BufRead, Read},
};

pub(crate) struct Meter {
    max_bytes: u64,
    /// What one item is called in the error.
    item: &'static str,
    bytes_left: Cell<u64>,
    line: Cell<u64>,
}

impl Meter {
    pub(crate) fn new(max_bytes: u64, item: &'static str) -> Self {
        Self { max_bytes, item, bytes_left: Cell::new(max_bytes), line: Cell::new(1) }
    }

    pub(crate) fn wrap<R>(&self, input: R) -> Metered<'_, R> {
        Metered { input, meter: self }
    }

    /// Starts the count for the next item.
    pub(crate) fn restart(&self) {
        self.bytes_left.set(self.max_bytes);
    }

    /// Lifts the limit until the next restart, for bytes that are not kept.
    pub(crate) fn pause(&self) {
        self.bytes_left.set(u64::MAX);
    }

    /// The line that a buffered input has reached.
    pub(crate) fn line(&self) -> u64 {
        self.line.get()
    }

    fn check(&self) -> io::Result<()> {
        if self.bytes_left.get() > 0 {
            return Ok(());
        }
        Err(io::Error::other(format!("{} is longer than {} bytes", self.item, self.max_bytes)))
    }

    fn count(&self, bytes: usize) {
        self.bytes_left.update(|left| left.saturating_sub(bytes as u64));
    }
}

pub(crate) struct Metered<'a, R> {
    input: R,
    meter: &'a Meter,
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.meter.check()?;
        self.input.read(buffer).inspect(|&bytes| self.meter.count(bytes))
    }
}

impl<R: BufRead> BufRead for Metered<'_, R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.meter.check()?;
        self.input.fill_buf()
    }

    fn consume(&mut self, bytes: usize) {
        if bytes > 0
            && let Ok(buffer) = self.input.fill_buf()
        {
            let ends = buffer.iter().take(bytes).filter(|&&byte| byte == b'\n').count();
            self.meter.line.update(|line| line + ends as u64);
        }
        self.meter.count(bytes);
        self.input.consume(bytes);
    }
}
