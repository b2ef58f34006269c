//! Random keys, values, scans and writes.
//!
//! Most keys come from a narrow window that moves now and then. So deletions, scans and later puts
//! meet in one place, as they must for tombstone spans to form, be used and be split.

use std::ops::Bound;

use rand::rngs::StdRng;
use rand::{Rng, RngExt};

use super::span::{Bounds, Selection};
use super::store::Bytes;
use super::write::Write;

const WINDOW_KEYS: u32 = 80;

pub struct Dice {
    pub rng: StdRng,
    key_count: u32,
    /// Keeps the order of the numbers.
    key_of: Box<dyn Fn(u32) -> Bytes + Send>,
    large_value_bytes: usize,
    window_start: u32,
}

impl Dice {
    pub fn new(
        rng: StdRng,
        key_count: u32,
        key_of: impl Fn(u32) -> Bytes + Send + 'static,
        large_value_bytes: usize,
    ) -> Self {
        Self { rng, key_count, key_of: Box::new(key_of), large_value_bytes, window_start: 0 }
    }

    pub fn one_in(&mut self, count: u32) -> bool {
        self.rng.random_ratio(1, count)
    }

    /// The index of one of `count` keyspaces. The first gets most of the work.
    pub fn keyspace(&mut self, count: usize) -> usize {
        if self.one_in(2) { 0 } else { self.rng.random_range(0..count) }
    }

    pub fn key(&mut self) -> Bytes {
        let number = self.key_number();
        (self.key_of)(number)
    }

    /// Some compress, a few are empty, and a few are large.
    pub fn value(&mut self) -> Bytes {
        let bytes = match self.rng.random_range(0..100) {
            0..2 => 0,
            2..5 => self.large_value_bytes,
            _ => self.rng.random_range(8..160),
        };
        let noisy_bytes = if self.one_in(4) { bytes.min(8) } else { bytes };

        let mut value = vec![0; bytes];
        self.rng.fill_bytes(&mut value[..noisy_bytes]);
        value.into()
    }

    pub fn selection(&mut self) -> Selection {
        match self.rng.random_range(0..8) {
            0 => Selection::ALL,
            1..3 => {
                let key = self.key();
                Selection::Prefix(
                    key.slice(..key.len().saturating_sub(self.rng.random_range(0..3))),
                )
            }
            3..5 => Selection::Range(self.bounds(8)),
            _ => Selection::Range(self.bounds(2 * WINDOW_KEYS)),
        }
    }

    pub fn write(&mut self) -> Write {
        match self.rng.random_range(0..100) {
            0..65 => Write::Put { key: self.key(), value: self.value(), ttl_seconds: None },
            65..80 => {
                let ttl_seconds = Some(self.rng.random_range(0..8));
                Write::Put { key: self.key(), value: self.value(), ttl_seconds }
            }
            80..96 => Write::Delete(self.key()),
            96..99 => Write::DeleteRange(self.bounds(6)),
            _ => Write::DeleteRange(self.bounds(WINDOW_KEYS / 2)),
        }
    }

    /// Writes to so many neighbouring keys that a scan remembers them, once they are dead.
    pub fn stretch(&mut self) -> Vec<Write> {
        let keys = self.neighbours(12..40);
        match self.rng.random_range(0..8) {
            0..3 => keys.into_iter().map(Write::Delete).collect(),
            3..6 => {
                let ttl_seconds = Some(self.rng.random_range(1..3));
                let put = |key| Write::Put { key, value: self.value(), ttl_seconds };
                keys.into_iter().map(put).collect()
            }
            6 => {
                let put = |key| Write::Put { key, value: self.value(), ttl_seconds: None };
                keys.into_iter().map(put).collect()
            }
            _ => vec![Write::DeleteRange(self.bounds(WINDOW_KEYS))],
        }
    }

    /// Keys that follow one another.
    pub fn neighbours(&mut self, count: std::ops::Range<u32>) -> Vec<Bytes> {
        let first = self.key_number();
        let end = self.key_count.min(first + self.rng.random_range(count));
        (first..end).map(&self.key_of).collect()
    }

    fn key_number(&mut self) -> u32 {
        if self.one_in(2000) {
            self.window_start = self.rng.random_range(0..self.key_count);
        }

        if self.one_in(3) {
            self.rng.random_range(0..self.key_count)
        } else {
            (self.window_start + self.rng.random_range(0..WINDOW_KEYS)) % self.key_count
        }
    }

    /// They may hold no key, or be the wrong way round.
    fn bounds(&mut self, most_keys: u32) -> Bounds {
        let first = self.key_number();
        let last = (first + self.rng.random_range(0..most_keys)).saturating_sub(1);
        (self.bound(first), self.bound(last))
    }

    fn bound(&mut self, number: u32) -> Bound<Bytes> {
        let key = (self.key_of)(number.min(self.key_count - 1));
        match self.rng.random_range(0..101) {
            0..50 => Bound::Included(key),
            50..100 => Bound::Excluded(key),
            _ => Bound::Unbounded,
        }
    }
}
