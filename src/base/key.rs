//! Keys: their limits, their order, and ranges of them.

use std::cmp::{self, Ordering};
use std::ops::{Bound, RangeBounds};

use bytes::{Bytes, BytesMut};

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::{Error, Malformed, Result};

/// The longest key, in bytes.
pub const MAX_KEY_BYTES: usize = 65_535;
/// The longest value, in bytes: 256 MiB.
pub const MAX_VALUE_BYTES: usize = 256 << 20;
/// The most bytes of keys and values in one batch: 1 GiB.
pub const MAX_BATCH_BYTES: usize = 1 << 30;

/// Fails with an error that names `what`, if it is over its limit.
#[inline]
pub fn check_size(what: &'static str, bytes: usize, limit: usize) -> Result<()> {
    if bytes > limit {
        return Err(Error::TooLarge { what, bytes: bytes as u64, limit: limit as u64 });
    }
    Ok(())
}

#[inline]
pub fn check_sizes(key: &[u8], value: &[u8]) -> Result<()> {
    check_size("key", key.len(), MAX_KEY_BYTES)?;
    check_size("value", value.len(), MAX_VALUE_BYTES)
}

/// A key's *head*: its first eight bytes as a number, padded with zeros. Keys whose heads differ
/// sort as their heads do.
#[inline]
pub fn head(key: &[u8]) -> u64 {
    if let Some(first_eight) = key.first_chunk() {
        return u64::from_be_bytes(*first_eight);
    }

    let places = (0..8).rev();
    key.iter().zip(places).map(|(&byte, place)| u64::from(byte) << (8 * place)).sum()
}

/// Byte order, without a call into the C library for keys that differ early.
#[inline]
pub fn compare(a: &[u8], b: &[u8]) -> Ordering {
    match head(a).cmp(&head(b)) {
        Ordering::Equal => a.cmp(b),
        order => order,
    }
}

/// How many leading bytes two keys share.
#[inline]
pub fn shared_len(a: &[u8], b: &[u8]) -> usize {
    let (a_words, _) = a.as_chunks::<8>();
    let (b_words, _) = b.as_chunks::<8>();

    let mut shared = 0;
    for (a_word, b_word) in a_words.iter().zip(b_words) {
        // In a little-endian word, the first byte that differs has the lowest bit that differs.
        let difference = u64::from_le_bytes(*a_word) ^ u64::from_le_bytes(*b_word);
        if difference != 0 {
            return shared + difference.trailing_zeros() as usize / 8;
        }
        shared += 8;
    }

    let last_bytes = a[shared..].iter().zip(&b[shared..]);
    shared + last_bytes.take_while(|(a, b)| a == b).count()
}

/// The smallest key above `key`.
pub fn successor(key: &[u8]) -> Bytes {
    [key, &[0]].concat().into()
}

/// Where a range stops. An open end sorts above every other.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum End {
    Before(Bytes),
    Open,
}

impl End {
    /// The first key beyond the range, unless the end is open.
    pub fn key(&self) -> Option<&[u8]> {
        match self {
            Self::Before(key) => Some(key),
            Self::Open => None,
        }
    }

    #[inline]
    pub fn is_after(&self, key: &[u8]) -> bool {
        self.key().is_none_or(|end| compare(key, end).is_lt())
    }
}

/// The keys from `start` up to, but without, `end`. Every kind of bound reduces to this.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyRange {
    pub start: Bytes,
    pub end: End,
}

impl KeyRange {
    pub const ALL: Self = Self { start: Bytes::new(), end: End::Open };

    pub fn from_bounds<K: AsRef<[u8]>>(bounds: &impl RangeBounds<K>) -> Self {
        let start = match bounds.start_bound() {
            Bound::Included(key) => Bytes::copy_from_slice(key.as_ref()),
            Bound::Excluded(key) => successor(key.as_ref()),
            Bound::Unbounded => Bytes::new(),
        };
        let end = match bounds.end_bound() {
            Bound::Included(key) => End::Before(successor(key.as_ref())),
            Bound::Excluded(key) => End::Before(Bytes::copy_from_slice(key.as_ref())),
            Bound::Unbounded => End::Open,
        };
        Self { start, end }
    }

    /// `start`, and all keys above it.
    pub fn from_key(start: Bytes) -> Self {
        Self { start, end: End::Open }
    }

    /// The keys that start with `prefix`.
    pub fn with_prefix(prefix: &[u8]) -> Self {
        // The end is the prefix with its last byte raised, once any 0xff is dropped from there.
        let end = match prefix.iter().rposition(|&byte| byte < 0xff) {
            Some(last) => End::Before([&prefix[..last], &[prefix[last] + 1]].concat().into()),
            None => End::Open,
        };
        Self { start: Bytes::copy_from_slice(prefix), end }
    }

    pub fn is_empty(&self) -> bool {
        !self.end.is_after(&self.start)
    }

    /// The bytes of its two keys.
    pub fn key_bytes(&self) -> usize {
        self.start.len() + self.end.key().unwrap_or_default().len()
    }

    /// About the most that it takes to keep the range as a deletion.
    ///
    /// The keys are held once. The range itself is in a table's list and in its run's, and in a
    /// third while a merge rebuilds that. A memtable has one list, but allocates for each range.
    pub fn memory_bytes(&self) -> usize {
        3 * size_of::<Self>() + self.key_bytes()
    }

    /// The keys that both ranges hold. There may be none.
    pub fn intersection(&self, other: &Self) -> Self {
        let start = cmp::max(&self.start, &other.start);
        let end = cmp::min(&self.end, &other.end);
        Self { start: start.clone(), end: end.clone() }
    }

    #[inline]
    pub fn contains(&self, key: &[u8]) -> bool {
        &self.start[..] <= key && self.end.is_after(key)
    }

    /// Whether all of `other` lies within this range.
    pub fn covers(&self, other: &Self) -> bool {
        self.start <= other.start && other.end <= self.end
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let start = cmp::max(&self.start, &other.start);
        self.end.is_after(start) && other.end.is_after(start)
    }

    /// The parts that lie in none of `holes`, which must be in order and disjoint.
    pub fn without(&self, holes: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut parts = Vec::new();

        // Each part starts where the hole before it ends. No part follows an open end.
        let mut previous_end = End::Before(self.start.clone());
        for hole in holes {
            if let End::Before(start) = previous_end {
                let before_hole = Self { start, end: End::Before(hole.start) };
                parts.push(before_hole.intersection(self));
            }
            previous_end = hole.end;
        }
        if let End::Before(start) = previous_end {
            parts.push(Self::from_key(start).intersection(self));
        }

        parts.retain(|part| !part.is_empty());
        parts
    }

    /// The smallest range that holds all of `ranges`, if there are any.
    pub fn spanning<'a>(ranges: impl IntoIterator<Item = &'a Self>) -> Option<Self> {
        let mut ranges = ranges.into_iter();
        let first = ranges.next()?;

        let mut start = &first.start;
        let mut end = &first.end;
        for range in ranges {
            start = start.min(&range.start);
            end = end.max(&range.end);
        }
        Some(Self { start: start.clone(), end: end.clone() })
    }

    /// The same keys as `ranges`, in the fewest ranges, in order.
    pub fn union(ranges: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut ranges: Vec<Self> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_unstable_by(|a, b| a.start.cmp(&b.start));
        ranges.dedup_by(|next, kept| kept.absorb(next));
        ranges.shrink_to_fit();
        ranges
    }

    /// Grows to cover `next`, which starts no lower, if the two touch. Says whether they do.
    pub fn absorb(&mut self, next: &Self) -> bool {
        let touches = self.end.key().is_none_or(|end| next.start <= end);
        if touches && next.end > self.end {
            self.end = next.end.clone();
        }
        touches
    }

    /// A copy whose keys are cut from `buffer`, which must have room for them.
    ///
    /// Short keys that each have an allocation of their own take several times their size.
    pub fn copy_into(&self, buffer: &mut BytesMut) -> Self {
        let mut copy_key = |key: &[u8]| {
            buffer.extend_from_slice(key);
            buffer.split().freeze()
        };
        let start = copy_key(&self.start);
        let end = match &self.end {
            End::Before(key) => End::Before(copy_key(key)),
            End::Open => End::Open,
        };
        Self { start, end }
    }

    /// An empty end stands for an open one: no range that is stored ends before the empty key.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_string(&self.start);
        out.put_string(self.end.key().unwrap_or_default());
    }

    pub fn decode(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let start = Bytes::copy_from_slice(input.string()?);
        let end = match input.string()? {
            [] => End::Open,
            end => End::Before(Bytes::copy_from_slice(end)),
        };

        let range = Self { start, end };
        if range.is_empty() {
            return Err(Malformed("a key range is empty"));
        }
        Ok(range)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Keys that differ just before, at and just after the end of a word.
    fn keys_around_word_ends() -> Vec<Vec<u8>> {
        let suffixes: [&[u8]; 6] = [b"", b"\0", b"\0\0", b"a", b"a\xff", b"\xff"];
        let mut keys = Vec::new();
        for prefix_len in [0, 6, 7, 8, 15] {
            for suffix in suffixes {
                keys.push([&vec![b'a'; prefix_len], suffix].concat());
            }
        }
        keys
    }

    #[test]
    fn comparing_by_words_agrees_with_comparing_by_bytes() {
        let keys = keys_around_word_ends();
        for a in &keys {
            for b in &keys {
                assert_eq!(compare(a, b), a.cmp(b));
                assert_eq!(shared_len(a, b), a.iter().zip(b).take_while(|(a, b)| a == b).count());
            }
        }
    }

    #[test]
    fn the_range_of_a_prefix_holds_just_the_keys_that_start_with_it() {
        let keys = keys_around_word_ends();
        for prefix in &keys {
            let range = KeyRange::with_prefix(prefix);
            for key in &keys {
                assert_eq!(range.contains(key), key.starts_with(prefix));
            }
        }
    }
}
