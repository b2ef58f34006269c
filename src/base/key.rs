//! Keys: their limits, their order, and ranges of them.

use std::cmp::Ordering;
use std::ops::{Bound, RangeBounds};

use bytes::Bytes;

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::{Error, Malformed, Result};

/// The longest key, in bytes.
pub const MAX_KEY_BYTES: usize = 65_535;
/// The longest value, in bytes: 256 MiB.
pub const MAX_VALUE_BYTES: usize = 256 << 20;
/// The most bytes of keys and values in one batch: 1 GiB.
pub const MAX_BATCH_BYTES: usize = 1 << 30;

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

/// A key's first eight bytes as a number. Keys whose heads differ sort as their heads do.
#[inline]
pub fn head(key: &[u8]) -> u64 {
    match key.first_chunk() {
        Some(first) => u64::from_be_bytes(*first),
        None => key.iter().zip((0..8).rev()).map(|(&byte, at)| u64::from(byte) << (8 * at)).sum(),
    }
}

/// Byte order, without a call into the C library for keys that differ early.
#[inline]
pub fn compare(a: &[u8], b: &[u8]) -> Ordering {
    head(a).cmp(&head(b)).then_with(|| a.cmp(b))
}

/// How many leading bytes two keys share.
#[inline]
pub fn shared_len(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0);
    let mut shared = 0;
    for (a, b) in words {
        let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
        if difference != 0 {
            return shared + difference.trailing_zeros() as usize / 8;
        }
        shared += 8;
    }
    shared + a[shared..].iter().zip(&b[shared..]).take_while(|(a, b)| a == b).count()
}

/// The smallest key above `key`.
pub fn successor(key: &[u8]) -> Bytes {
    [key, &[0]].concat().into()
}

/// Where a range stops.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum End {
    Before(Bytes),
    Open,
}

impl End {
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

    pub fn with_prefix(prefix: &[u8]) -> Self {
        let end = prefix.iter().rposition(|&byte| byte < 0xff).map_or(End::Open, |last| {
            End::Before([&prefix[..last], &[prefix[last] + 1]].concat().into())
        });
        Self { start: Bytes::copy_from_slice(prefix), end }
    }

    pub fn is_empty(&self) -> bool {
        !self.end.is_after(&self.start)
    }

    /// Roughly what it takes to keep the range as a deletion.
    pub fn memory_bytes(&self) -> usize {
        3 * size_of::<Self>() + self.start.len() + self.end.key().map_or(0, <[u8]>::len)
    }

    pub fn intersection(&self, other: &Self) -> Self {
        let start = (&self.start).max(&other.start).clone();
        Self { start, end: (&self.end).min(&other.end).clone() }
    }

    #[inline]
    pub fn contains(&self, key: &[u8]) -> bool {
        &self.start[..] <= key && self.end.is_after(key)
    }

    pub fn covers(&self, other: &Self) -> bool {
        self.start <= other.start && other.end <= self.end
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let start = (&self.start).max(&other.start);
        self.end.is_after(start) && other.end.is_after(start)
    }

    /// The parts that lie in none of `holes`, which must be in order and disjoint.
    pub fn without(&self, holes: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let (mut parts, mut rest) = (Vec::new(), End::Before(self.start.clone()));
        for hole in holes {
            if let End::Before(start) = std::mem::replace(&mut rest, hole.end) {
                parts.push(Self { start, end: End::Before(hole.start) }.intersection(self));
            }
        }
        if let End::Before(start) = rest {
            parts.push(Self::from_key(start).intersection(self));
        }
        parts.retain(|part| !part.is_empty());
        parts
    }

    /// The smallest range that holds all of `ranges`, if there are any.
    pub fn spanning<'a>(ranges: impl IntoIterator<Item = &'a Self>) -> Option<Self> {
        let bounds = ranges.into_iter().map(|range| (&range.start, &range.end));
        let (start, end) = bounds.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
        Some(Self { start: start.clone(), end: end.clone() })
    }

    /// The same keys as `ranges`, in the fewest ranges, in order.
    pub fn union(ranges: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut ranges: Vec<Self> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_by(|a, b| a.start.cmp(&b.start));
        ranges.dedup_by(|next, kept| {
            let touches = kept.end.key().is_none_or(|end| next.start <= end);
            if touches && next.end > kept.end {
                kept.end = next.end.clone();
            }
            touches
        });
        ranges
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
        if range.is_empty() { Err(Malformed("a key range is empty")) } else { Ok(range) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shortcuts_agree_with_byte_order() {
        let tails: [&[u8]; 6] = [b"", b"\0", b"\0\0", b"a", b"a\xff", b"\xff"];
        let keys: Vec<Vec<u8>> = [0, 6, 7, 8, 15]
            .into_iter()
            .flat_map(|len| tails.map(|tail| [&vec![b'a'; len], tail].concat()))
            .collect();
        for a in &keys {
            for b in &keys {
                assert_eq!(compare(a, b), a.cmp(b));
                assert_eq!(shared_len(a, b), a.iter().zip(b).take_while(|(a, b)| a == b).count());
                let range = KeyRange::with_prefix(a);
                assert_eq!(range.start <= b && range.end.is_after(b), b.starts_with(a));
            }
        }
    }
}
