//! A few members of a list with their weightings, in key order: a leaf of a `SumTree`.
//!
//! It stores only the columns that some member needs. So a member takes 16 bytes with a weight or a
//! time, and 24 with both.

use liverank_dense::{prefetch_lines, shrink_if_sparse};
use liverank_model::{UserKey, Weight, Weighting};

pub(super) type Entry = (UserKey, Weighting);

/// Room is made for this many members at once.
const GROWTH_STEP: usize = 2;

#[derive(Default)]
pub(super) struct Leaf {
    /// Row by row: the key, and then each column that is stored.
    words: Vec<u64>,
    has_weights: bool,
    has_times: bool,
}

impl Leaf {
    /// A leaf of ascending `entries`.
    pub(super) fn of(entries: &[Entry]) -> Self {
        let mut leaf = Self {
            words: Vec::new(),
            has_weights: entries.iter().any(|(_, weighting)| weighting.weight != Weight::ONE),
            has_times: entries.iter().any(|(_, weighting)| weighting.followed_at().is_some()),
        };
        leaf.words.reserve_exact(entries.len() * leaf.row_len());
        for &entry in entries {
            let (row, row_len) = (leaf.encode(entry), leaf.row_len());
            leaf.words.extend_from_slice(&row[..row_len]);
        }
        leaf
    }

    pub(super) fn len(&self) -> usize {
        self.words.len() / self.row_len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Entry> + Clone {
        self.words.chunks_exact(self.row_len()).map(|row| self.decode(row))
    }

    pub(super) fn get(&self, key: UserKey) -> Option<Weighting> {
        let start = self.search(key).ok()?;
        Some(self.decode(&self.words[start..][..self.row_len()]).1)
    }

    pub(super) fn prefetch(&self) {
        prefetch_lines(&self.words, 8);
    }

    /// Sets the weighting of `key`, or removes the key for `None`. Returns what it had.
    pub(super) fn set(&mut self, key: UserKey, weighting: Option<Weighting>) -> Option<Weighting> {
        if let Some(weighting) = weighting {
            self.add_columns_for(weighting);
        }
        let (row_len, place) = (self.row_len(), self.search(key));
        let previous = place.ok().map(|start| self.decode(&self.words[start..][..row_len]).1);
        match (place, weighting.map(|weighting| self.encode((key, weighting)))) {
            (Ok(start), Some(row)) => {
                self.words[start..][..row_len].copy_from_slice(&row[..row_len])
            }
            (Ok(start), None) => {
                self.words.drain(start..start + row_len);
                shrink_if_sparse(&mut self.words);
            }
            (Err(start), Some(row)) => {
                if self.words.len() + row_len > self.words.capacity() {
                    self.words.reserve_exact(GROWTH_STEP * row_len);
                }
                self.words.extend_from_slice(&row[..row_len]);
                self.words[start..].rotate_right(row_len);
            }
            (Err(_), None) => {}
        }
        previous
    }

    fn add_columns_for(&mut self, weighting: Weighting) {
        let has_weights = self.has_weights || weighting.weight != Weight::ONE;
        let has_times = self.has_times || weighting.followed_at().is_some();
        if (has_weights, has_times) != (self.has_weights, self.has_times) {
            let narrow =
                std::mem::replace(self, Self { words: Vec::new(), has_weights, has_times });
            for entry in narrow.iter() {
                let (row, row_len) = (self.encode(entry), self.row_len());
                self.words.extend_from_slice(&row[..row_len]);
            }
        }
    }

    /// The first word of the row of `key`, or of the row before which it belongs.
    fn search(&self, key: UserKey) -> Result<usize, usize> {
        let mut starts = (0..self.words.len()).step_by(self.row_len());
        match starts.find(|&start| self.words[start] >= key.0) {
            Some(start) if self.words[start] == key.0 => Ok(start),
            start => Err(start.unwrap_or(self.words.len())),
        }
    }

    fn row_len(&self) -> usize {
        1 + usize::from(self.has_weights) + usize::from(self.has_times)
    }

    /// The first [`Leaf::row_len`] words count.
    fn encode(&self, (key, Weighting { weight, followed_at_ns }): Entry) -> [u64; 3] {
        let time = followed_at_ns as u64;
        [key.0, if self.has_weights { weight.to_bits() } else { time }, time]
    }

    #[inline]
    fn decode(&self, row: &[u64]) -> Entry {
        let weight = if self.has_weights { Weight::from_bits(row[1]) } else { Weight::ONE };
        let followed_at_ns =
            if self.has_times { row[row.len() - 1] as i64 } else { Weighting::UNDATED };
        (UserKey(row[0]), Weighting { weight, followed_at_ns })
    }
}
