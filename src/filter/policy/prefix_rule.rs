//! Prefix rules, which pick the *rows* of a key: prefixes that a filter holds beside the keys.

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;
use crate::base::key::{KeyRange, shared_len};

/// This bounds what a key that is nothing but delimiters costs to hash, and adds to the filter.
const MAX_ROWS: usize = 16;

// How each rule is stored.
const NO_RULE_TAG: u8 = 0;
const FIXED_TAG: u8 = 1;
const DELIMITER_TAG: u8 = 2;
const EVERY_DELIMITER_TAG: u8 = 3;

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
#[derive(Debug, PartialEq)]
pub(crate) struct EnclosingRow<'a> {
    pub row: &'a [u8],
    /// Whether the range is all of the row.
    pub is_whole_row: bool,
}

impl PrefixRule {
    /// The rows of `key`, shortest first. They are rows of every key that starts with `key` too.
    #[inline]
    pub(crate) fn rows(self, key: &[u8]) -> impl Iterator<Item = &[u8]> {
        let most_rows = match self {
            Self::Fixed(_) | Self::Delimiter(_) => 1,
            Self::EveryDelimiter(_) => MAX_ROWS,
        };

        let mut row_len = 0;
        let next_row = move || {
            row_len = self.next_row_len(key, row_len)?;
            key.get(..row_len)
        };
        std::iter::from_fn(next_row).take(most_rows)
    }

    /// The length of the row that follows one of `previous_len`. It may exceed the key's.
    #[inline]
    fn next_row_len(self, key: &[u8], previous_len: usize) -> Option<usize> {
        match self {
            Self::Fixed(len) => Some(len.into()),
            Self::Delimiter(delimiter) | Self::EveryDelimiter(delimiter) => {
                let offset = key[previous_len..].iter().position(|&byte| byte == delimiter)?;
                Some(previous_len + offset + 1)
            }
        }
    }

    /// The narrowest row that `range` lies within.
    pub(crate) fn enclosing_row(self, range: &KeyRange) -> Option<EnclosingRow<'_>> {
        let prefix = CommonPrefix::of(range);
        let row = self.rows(&range.start[..prefix.len]).last()?;
        let is_whole_row = prefix.ends_with_range && row.len() == range.start.len();
        Some(EnclosingRow { row, is_whole_row })
    }

    pub(crate) fn encode(rule: Option<Self>, out: &mut Vec<u8>) {
        let (tag, argument) = match rule {
            None => (NO_RULE_TAG, 0),
            Some(Self::Fixed(len)) => (FIXED_TAG, len.into()),
            Some(Self::Delimiter(byte)) => (DELIMITER_TAG, byte.into()),
            Some(Self::EveryDelimiter(byte)) => (EVERY_DELIMITER_TAG, byte.into()),
        };
        out.push(tag);
        out.put_varint(argument);
    }

    /// A rule that this release does not know is read as none.
    pub(crate) fn decode(input: &mut Decoder<'_>) -> Result<Option<Self>, Malformed> {
        let tag = input.u8()?;
        let argument = input.varint()?;
        Ok(match tag {
            FIXED_TAG if argument > 0 => u16::try_from(argument).ok().map(Self::Fixed),
            DELIMITER_TAG => u8::try_from(argument).ok().map(Self::Delimiter),
            EVERY_DELIMITER_TAG => u8::try_from(argument).ok().map(Self::EveryDelimiter),
            _ => None,
        })
    }
}

/// The longest prefix of a range's start that every key in the range has.
struct CommonPrefix {
    len: usize,
    /// Whether the keys with this prefix end just where the range does.
    ends_with_range: bool,
}

impl CommonPrefix {
    #[inline]
    fn of(range: &KeyRange) -> Self {
        let start = &range.start[..];
        let mut len = 0;
        if let Some(end) = range.end.key() {
            len = shared_len(start, end);

            // The keys that start with `ab` end before `ac`. So one more byte is common if the
            // range's end stops with the next byte up.
            let next_byte_up = start.get(len).and_then(|byte| byte.checked_add(1));
            let stops_there = next_byte_up.is_some_and(|byte| end[len..] == [byte]);
            if !stops_there {
                return Self { len, ends_with_range: false };
            }
            len += 1;
        }

        // The keys that start with `ab\xff` end before `ac` too.
        len += start[len..].iter().take_while(|&&byte| byte == 0xff).count();
        Self { len, ends_with_range: true }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::key::End;

    /// Every key of up to four bytes, out of the bytes at which a rule or a range's end changes.
    fn short_keys() -> Vec<Vec<u8>> {
        let mut keys = vec![Vec::new()];
        let mut extended = 0;
        while keys[extended].len() < 4 {
            for byte in [0, b'/', b'0', 0xff] {
                keys.push([&keys[extended][..], &[byte]].concat());
            }
            extended += 1;
        }
        keys
    }

    /// Tries every row of the range's start.
    fn enclosing_row_by_trial(rule: PrefixRule, range: &KeyRange) -> Option<EnclosingRow<'_>> {
        let rows = rule.rows(&range.start);
        let row = rows.filter(|row| KeyRange::with_prefix(row).covers(range)).last()?;
        Some(EnclosingRow { row, is_whole_row: KeyRange::with_prefix(row) == *range })
    }

    #[test]
    fn the_enclosing_row_of_a_range_is_the_longest_that_covers_it() {
        let rules = [
            PrefixRule::EveryDelimiter(b'/'),
            PrefixRule::EveryDelimiter(0xff),
            PrefixRule::Fixed(2),
            PrefixRule::Delimiter(b'/'),
        ];
        let keys = short_keys();
        let mut ends: Vec<_> = keys.iter().map(|key| End::Before(key.clone().into())).collect();
        ends.push(End::Open);

        for start in &keys {
            for end in &ends {
                let range = KeyRange { start: start.clone().into(), end: end.clone() };
                if range.is_empty() {
                    continue;
                }
                for rule in rules {
                    let expected = enclosing_row_by_trial(rule, &range);
                    assert_eq!(rule.enclosing_row(&range), expected, "{rule:?}, {range:?}");
                }
            }
        }
    }
}
