//! Remembers the keys and ranges that a filter let through and its table then did not hold.
//!
//! Tables never change and their ids are never used again, so nothing here can go stale. There are
//! two generations: when the newer is full the older is emptied and takes its place, and what is
//! found in the older is copied to the newer. That is close to forgetting the least recently used.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::base::encoding::{Decoder, Encode};
use crate::filter::{KeyHash, scramble};

const SLOTS: usize = 4096;
const MAX_ENTRIES: usize = SLOTS * 5 / 8;
/// With the slots, a generation takes 63 KiB.
const GENERATION_BYTES: usize = 47 << 10;
/// The most bytes of one key, or of both ends of a range.
const MAX_KEY_BYTES: usize = 8 << 10;
/// The most that an entry takes beside those: an id and two lengths.
const MAX_OVERHEAD_BYTES: usize = 10 + 2 + 2;

/// That a table has no key from `start` up to `end`, or if `end` is empty, not the key `start`.
#[derive(Clone, Copy)]
pub struct Absence<'a> {
    table: u64,
    start: &'a [u8],
    end: &'a [u8],
    hash: u64,
}

impl<'a> Absence<'a> {
    #[inline]
    pub fn of_key(table: u64, key: &'a [u8], hash: KeyHash) -> Self {
        Self { table, start: key, end: &[], hash: hash.high ^ scramble(table) }
    }

    /// `end` is above `start`, and so never empty.
    pub fn of_range(table: u64, start: &'a [u8], end: &'a [u8]) -> Self {
        let hash = KeyHash::of(start).low ^ KeyHash::of(end).high ^ scramble(table);
        Self { table, start, end, hash }
    }

    /// Never 0, which is an empty slot's.
    #[inline]
    fn tag(&self) -> u32 {
        (self.hash >> 48) as u32 | 1
    }

    fn is_at_start_of(&self, entries: &[u8]) -> bool {
        let mut entry = Decoder::new(entries);
        entry.varint() == Ok(self.table)
            && entry.string() == Ok(self.start)
            && entry.string() == Ok(self.end)
    }
}

/// All its memory is taken at the start, so that a lookup allocates nothing.
pub struct FalsePositiveCache {
    /// Each generation's hash table. A slot holds a tag above the offset of an entry. It is read
    /// without the lock only to learn that there is no point in taking it.
    slots: [Box<[AtomicU32]>; 2],
    entries: Mutex<Entries>,
}

struct Entries {
    generations: [Vec<u8>; 2],
    newer: usize,
    in_newer: usize,
}

impl FalsePositiveCache {
    pub fn new() -> Self {
        let generations = [(); 2].map(|()| Vec::with_capacity(GENERATION_BYTES));
        Self {
            slots: [(); 2].map(|()| (0..SLOTS).map(|_| AtomicU32::new(0)).collect()),
            entries: Mutex::new(Entries { generations, newer: 0, in_newer: 0 }),
        }
    }

    #[inline]
    pub fn contains(&self, absence: &Absence<'_>) -> bool {
        (0..2).any(|generation| self.candidates(generation, absence).next().is_some())
            && self.confirm(absence)
    }

    pub fn insert(&self, absence: &Absence<'_>) {
        let entries = &mut *self.entries.lock();
        if !self.holds(entries, entries.newer, absence) {
            self.add(entries, absence);
        }
    }

    pub fn clear(&self) {
        let entries = &mut *self.entries.lock();
        (0..2).for_each(|_| self.start_generation(entries));
    }

    fn start_generation(&self, entries: &mut Entries) {
        (entries.newer, entries.in_newer) = (1 - entries.newer, 0);
        entries.generations[entries.newer].clear();
        self.slots[entries.newer].iter().for_each(|slot| slot.store(0, Relaxed));
    }

    #[inline(never)]
    fn confirm(&self, absence: &Absence<'_>) -> bool {
        let entries = &mut *self.entries.lock();
        if self.holds(entries, entries.newer, absence) {
            return true;
        }
        let is_in_older = self.holds(entries, 1 - entries.newer, absence);
        if is_in_older {
            self.add(entries, absence);
        }
        is_in_older
    }

    fn holds(&self, entries: &Entries, generation: usize, absence: &Absence<'_>) -> bool {
        let bytes = &entries.generations[generation];
        self.candidates(generation, absence).any(|offset| absence.is_at_start_of(&bytes[offset..]))
    }

    fn add(&self, entries: &mut Entries, absence: &Absence<'_>) {
        let key_bytes = absence.start.len() + absence.end.len();
        if key_bytes > MAX_KEY_BYTES {
            return;
        }
        let room = GENERATION_BYTES - entries.generations[entries.newer].len();
        if entries.in_newer == MAX_ENTRIES || key_bytes + MAX_OVERHEAD_BYTES > room {
            self.start_generation(entries);
        }
        let bytes = &mut entries.generations[entries.newer];
        if let Some(free) = self.probe(entries.newer, absence).find(|slot| slot.load(Relaxed) == 0)
        {
            free.store(absence.tag() << 16 | bytes.len() as u32, Relaxed);
        }
        bytes.put_varint(absence.table);
        bytes.put_string(absence.start);
        bytes.put_string(absence.end);
        entries.in_newer += 1;
    }

    /// The offsets of the entries that have the same tag.
    #[inline]
    fn candidates(&self, generation: usize, absence: &Absence<'_>) -> impl Iterator<Item = usize> {
        let slots = self.probe(generation, absence).map(|slot| slot.load(Relaxed));
        let (used, tag) = (slots.take_while(|&slot| slot != 0), absence.tag());
        used.filter(move |slot| slot >> 16 == tag).map(|slot| usize::from(slot as u16))
    }

    #[inline]
    fn probe(&self, generation: usize, absence: &Absence<'_>) -> impl Iterator<Item = &AtomicU32> {
        let (slots, first) = (&self.slots[generation], absence.hash as usize % SLOTS);
        (first..first + SLOTS).map(move |at| &slots[at % SLOTS])
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn only_what_was_put_in_is_found_even_if_hashes_are_equal() {
        let (cache, mut model) = (FalsePositiveCache::new(), HashSet::new());
        let (mut rng, mut hits) = (StdRng::seed_from_u64(0), 0);
        for _ in 0..100_000 {
            let (table, number) = (rng.random_range(0..3), rng.random_range(0..2000u32));
            let len = if number == 0 { MAX_KEY_BYTES } else { number as usize % 30 };
            let start = [&number.to_le_bytes()[..], &vec![7; len]].concat();
            let end = vec![9; rng.random_range(0..2)];
            let absence =
                Absence { table, start: &start, end: &end, hash: scramble(number as u64 / 4) };
            let is_found = cache.contains(&absence);
            hits += u32::from(is_found);
            assert!(!is_found || model.contains(&(table, number, end.len())));
            // Some are never put in.
            if !(table + u64::from(number) + end.len() as u64).is_multiple_of(3) {
                cache.insert(&absence);
                assert_eq!(cache.contains(&absence), number != 0);
                model.insert((table, number, end.len()));
            }
        }
        assert!(hits > 10_000, "{hits}");
        let entries = cache.entries.lock();
        let bytes = entries.generations.iter().map(|bytes| bytes.capacity() + 4 * SLOTS);
        assert!(bytes.sum::<usize>() <= 128 << 10);
    }
}
