//! Ranges of keys.

use std::ops::Bound;

use super::store::Bytes;

pub type Bounds = (Bound<Bytes>, Bound<Bytes>);

/// The keys from `start` up to `end`, which is left out.
#[derive(Clone, Debug)]
pub struct Span {
    pub start: Bytes,
    pub end: Option<Bytes>,
}

pub fn successor(key: &[u8]) -> Bytes {
    [key, &[0]].concat().into()
}

impl Span {
    pub const ALL: Self = Self { start: Bytes::new(), end: None };

    pub fn of_key(key: &Bytes) -> Self {
        Self::from_first_to_last(key, key)
    }

    pub fn from_first_to_last(first: &Bytes, last: &Bytes) -> Self {
        Self { start: first.clone(), end: Some(successor(last)) }
    }

    pub fn of_bounds((start, end): &Bounds) -> Self {
        let start = match start {
            Bound::Included(key) => key.clone(),
            Bound::Excluded(key) => successor(key),
            Bound::Unbounded => Bytes::new(),
        };
        let end = match end {
            Bound::Included(key) => Some(successor(key)),
            Bound::Excluded(key) => Some(key.clone()),
            Bound::Unbounded => None,
        };
        Self { start, end }
    }

    pub fn of_prefix(prefix: &Bytes) -> Self {
        let mut end = None;
        if let Some(last) = prefix.iter().rposition(|&byte| byte < 0xff) {
            end = Some([&prefix[..last], &[prefix[last] + 1]].concat().into());
        }
        Self { start: prefix.clone(), end }
    }

    pub fn contains(&self, key: &[u8]) -> bool {
        self.start <= key && self.end.as_ref().is_none_or(|end| key < end)
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let later_start = Ord::max(&self.start, &other.start);
        self.contains(later_start) && other.contains(later_start)
    }
}

/// What a scan asks for.
#[derive(Clone, Debug)]
pub enum Selection {
    Range(Bounds),
    Prefix(Bytes),
}

impl Selection {
    pub const ALL: Self = Self::Range((Bound::Unbounded, Bound::Unbounded));

    pub fn span(&self) -> Span {
        match self {
            Self::Range(bounds) => Span::of_bounds(bounds),
            Self::Prefix(prefix) => Span::of_prefix(prefix),
        }
    }
}
