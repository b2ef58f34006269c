//! Rows: the leading parts of keys that a filter holds beside the keys themselves.

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;
use crate::base::key::{KeyRange, shared_len};

/// Which leading parts of a key name its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PrefixRule {
    /// The first so many bytes. A shorter key has no row.
    Fixed(u16),
    /// Everything up to and including the first such byte. A key without it has no row.
    Delimiter(u8),
    /// Everything up to and including each such byte. With `/`, the key `acme/users/42` lies in
    /// the rows `acme/` and `acme/users/`. Only a key's first 16 rows count.
    EveryDelimiter(u8),
}

/// The row that a range of keys lies within.
#[derive(PartialEq)]
pub(crate) struct EnclosingRow<'a> {
    pub row: &'a [u8],
    /// Whether the range is all of the row.
    pub is_whole_row: bool,
}

/// It bounds what a key that is nothing but delimiters costs to hash, and adds to the filter.
const MAX_ROWS: usize = 16;

impl PrefixRule {
    /// The rows of `key`, shortest first. They are rows of every key that starts with `key` too.
    #[inline]
    pub(crate) fn rows(self, key: &[u8]) -> impl Iterator<Item = &[u8]> {
        let mut len = 0;
        let next = move || {
            len = match self {
                Self::Fixed(fixed) => fixed.into(),
                Self::Delimiter(byte) | Self::EveryDelimiter(byte) => {
                    len + key[len..].iter().position(|&b| b == byte)? + 1
                }
            };
            key.get(..len)
        };
        let most = if let Self::EveryDelimiter(_) = self { MAX_ROWS } else { 1 };
        std::iter::from_fn(next).take(most)
    }

    /// The narrowest row that `range` lies within, and whether the range is all of it.
    pub(crate) fn enclosing_row(self, range: &KeyRange) -> Option<EnclosingRow<'_>> {
        let start = &range.start[..];
        // The range of a prefix ends at the next byte up, with any `0xff` after that dropped.
        let (shared, ends_with_prefix) = range.end.key().map_or((0, true), |end| {
            let shared = shared_len(start, end);
            let next_up = start.get(shared).and_then(|byte| byte.checked_add(1));
            let is_next_up = next_up.is_some_and(|byte| end[shared..] == [byte]);
            (shared + usize::from(is_next_up), is_next_up)
        });
        let more = start[shared..].iter().take_while(|&&byte| ends_with_prefix && byte == 0xff);
        let row = self.rows(&start[..shared + more.count()]).last()?;
        Some(EnclosingRow { row, is_whole_row: ends_with_prefix && row.len() == start.len() })
    }

    pub(crate) fn encode(rule: Option<Self>, out: &mut Vec<u8>) {
        let (tag, argument) = match rule {
            None => (0, 0),
            Some(Self::Fixed(len)) => (1, len.into()),
            Some(Self::Delimiter(byte)) => (2, byte.into()),
            Some(Self::EveryDelimiter(byte)) => (3, byte.into()),
        };
        out.push(tag);
        out.put_varint(argument);
    }

    /// A rule that this release does not know is as good as none.
    pub(crate) fn decode(input: &mut Decoder<'_>) -> Result<Option<Self>, Malformed> {
        Ok(match (input.u8()?, input.varint()?) {
            (1, len @ 1..) => len.try_into().ok().map(Self::Fixed),
            (2, byte) => byte.try_into().ok().map(Self::Delimiter),
            (3, byte) => byte.try_into().ok().map(Self::EveryDelimiter),
            _ => None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::key::End;

    #[test]
    fn the_row_around_a_range_is_the_longest_that_covers_it() {
        let mut keys = vec![Vec::new()];
        for at in 0..85 {
            keys.extend([0, b'/', b'0', 0xff].map(|byte| [&keys[at][..], &[byte]].concat()));
        }
        let ends = || keys.iter().map(|key| End::Before(key.clone().into())).chain([End::Open]);
        let rules = [b'/', 0xff].map(PrefixRule::EveryDelimiter);
        for rule in rules.into_iter().chain([PrefixRule::Fixed(2), PrefixRule::Delimiter(b'/')]) {
            for (start, end) in keys.iter().flat_map(|start| ends().map(move |end| (start, end))) {
                let range = KeyRange { start: start.clone().into(), end };
                let row = rule.rows(start).filter(|row| KeyRange::with_prefix(row).covers(&range));
                let expected = row.last().map(|row| EnclosingRow {
                    row,
                    is_whole_row: KeyRange::with_prefix(row) == range,
                });
                assert!(range.is_empty() || rule.enclosing_row(&range) == expected, "{range:?}");
            }
        }
    }
}
