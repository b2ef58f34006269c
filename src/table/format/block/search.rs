//! Searches a block without putting any key together, and so without allocating.
//!
//! The key must be one that the index sends to this block. Then it has the omitted prefix.

use std::cmp::Ordering;

use super::{Block, RESTART_INTERVAL, Stored};
use crate::base::entry::{Entry, Kind, Record};
use crate::base::error::Malformed;
use crate::base::key::shared_len;

impl Block<'_> {
    #[inline]
    pub fn find(&self, key: &[u8]) -> Result<Option<Record>, Malformed> {
        let (_, Some(stored)) = self.search(key)? else { return Ok(None) };
        self.with_payload(&stored, |payload| {
            Ok(Some(Entry { key, kind: Kind::decode(stored.tag, payload)?, payload }.to_record()))
        })
    }

    pub fn count_below(&self, key: &[u8]) -> Result<usize, Malformed> {
        Ok(self.search(key)?.0)
    }

    /// How many entries are below `key`, and the next if it is `key`'s.
    #[inline(always)]
    fn search(&self, key: &[u8]) -> Result<(usize, Option<Stored>), Malformed> {
        let mut position = self.start();
        let first = self.decode(&mut position)?;
        let mut matched = first.shared.min(key.len());
        if let order @ (Ordering::Equal | Ordering::Greater) = self.order(&first, key, &mut matched)
        {
            return Ok((0, order.is_eq().then_some(first)));
        }
        let mut group = 0;
        for restart in self.restarts {
            let mut after = self.restart(restart);
            let stored = self.decode(&mut after)?;
            match self.order(&stored, key, &mut matched) {
                Ordering::Less => (position, group) = (after, group + RESTART_INTERVAL),
                Ordering::Equal => return Ok((group + RESTART_INTERVAL, Some(stored))),
                Ordering::Greater => break,
            }
        }
        let end = self.count.min(group + RESTART_INTERVAL);
        for at in group + 1..end {
            let stored = self.decode(&mut position)?;
            match self.order(&stored, key, &mut matched) {
                Ordering::Less => {}
                order => return Ok((at, order.is_eq().then_some(stored))),
            }
        }
        Ok((end, None))
    }

    /// How an entry compares with `key`. The entry that it adds to is below `key`, and has
    /// `matched` bytes in common with it. If this one is below too, `matched` becomes its count.
    #[inline(always)]
    fn order(&self, stored: &Stored, key: &[u8], matched: &mut usize) -> Ordering {
        if stored.shared != *matched {
            return (*matched).cmp(&stored.shared);
        }
        let (suffix, rest) = (&self.body[stored.suffix.clone()], &key[*matched..]);
        let agreeing = shared_len(suffix, rest);
        let order = suffix.get(agreeing).cmp(&rest.get(agreeing));
        if order.is_lt() {
            *matched += agreeing;
        }
        order
    }
}
