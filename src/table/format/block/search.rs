//! Searches a block without putting any key together, and so without allocating.
//!
//! The key must be one that the index sends to this block. Then it has the omitted prefix.

use std::cmp::Ordering;

use super::layout::RESTART_INTERVAL;
use super::parsed::{Block, StoredEntry};
use crate::base::entry::{Entry, Kind, Record};
use crate::base::error::Malformed;
use crate::base::key::shared_len;

/// Where a key stands among a block's entries.
struct SearchOutcome {
    entries_below: usize,
    /// The key's own entry, if it has one.
    found: Option<StoredEntry>,
}

impl SearchOutcome {
    #[inline(always)]
    fn found(entries_below: usize, stored: StoredEntry) -> Self {
        Self { entries_below, found: Some(stored) }
    }

    #[inline(always)]
    fn absent(entries_below: usize) -> Self {
        Self { entries_below, found: None }
    }
}

impl Block<'_> {
    /// The block's record of `key`.
    #[inline]
    pub fn find(&self, key: &[u8]) -> Result<Option<Record>, Malformed> {
        let Some(stored) = self.search(key)?.found else { return Ok(None) };
        self.with_payload(&stored, |payload| {
            let kind = Kind::decode(stored.tag, payload)?;
            Ok(Some(Entry { key, kind, payload }.to_record()))
        })
    }

    /// How many entries are below `key`.
    pub fn count_below(&self, key: &[u8]) -> Result<usize, Malformed> {
        Ok(self.search(key)?.entries_below)
    }

    #[inline(always)]
    fn search(&self, key: &[u8]) -> Result<SearchOutcome, Malformed> {
        let mut position = self.first_position();
        let first = self.next_entry(&mut position)?;
        let mut matched = first.shared.min(key.len());
        match self.compare(&first, key, &mut matched) {
            Ordering::Less => {}
            Ordering::Equal => return Ok(SearchOutcome::found(0, first)),
            Ordering::Greater => return Ok(SearchOutcome::absent(0)),
        }

        // Step along the restart points, to the last one that is below the key.
        let mut group_start = 0;
        for restart in self.restarts {
            let mut after_restart = self.restart_position(restart);
            let stored = self.next_entry(&mut after_restart)?;
            let index = group_start + RESTART_INTERVAL;
            match self.compare(&stored, key, &mut matched) {
                Ordering::Less => {
                    position = after_restart;
                    group_start = index;
                }
                Ordering::Equal => return Ok(SearchOutcome::found(index, stored)),
                Ordering::Greater => break,
            }
        }

        // Walk the rest of its group.
        let group_end = self.count.min(group_start + RESTART_INTERVAL);
        for index in group_start + 1..group_end {
            let stored = self.next_entry(&mut position)?;
            match self.compare(&stored, key, &mut matched) {
                Ordering::Less => {}
                Ordering::Equal => return Ok(SearchOutcome::found(index, stored)),
                Ordering::Greater => return Ok(SearchOutcome::absent(index)),
            }
        }
        Ok(SearchOutcome::absent(group_end))
    }

    /// How an entry's key compares with `key`.
    ///
    /// The key that the entry adds to is below `key`, and has `matched` leading bytes in common
    /// with it. If this entry is below `key` too, `matched` becomes the same count for this entry.
    #[inline(always)]
    fn compare(&self, stored: &StoredEntry, key: &[u8], matched: &mut usize) -> Ordering {
        // An entry that shares more keeps the byte that put the earlier key below `key`. One that
        // shares less has raised a byte in which the earlier key agreed with `key`.
        if stored.shared != *matched {
            return (*matched).cmp(&stored.shared);
        }

        let suffix = &self.body[stored.suffix.clone()];
        let rest_of_key = &key[*matched..];
        let agreeing = shared_len(suffix, rest_of_key);
        let order = suffix.get(agreeing).cmp(&rest_of_key.get(agreeing));
        if order.is_lt() {
            *matched += agreeing;
        }
        order
    }
}
