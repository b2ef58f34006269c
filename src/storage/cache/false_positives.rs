//! Remembers the keys and ranges that a filter let through and its table then did not hold.
//!
//! Tables never change and their ids are never used again, so nothing here can go stale. There are
//! two generations: when the newer is full the older is emptied and takes its place, and what is
//! found in the older is copied to the newer. That is close to forgetting the least recently used.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::base::encoding::{Decoder, Encode};
use crate::filter::{KeyHash, scramble};

const GENERATIONS: usize = 2;
/// The size of a generation's hash table, and how full it may get.
const SLOTS: usize = 4096;
const MAX_ENTRIES: usize = SLOTS * 5 / 8;
const EMPTY_SLOT: u32 = 0;
/// The bytes of a generation's entries. With its slots it takes 63 KiB.
const GENERATION_BYTES: usize = 47 << 10;
/// The most bytes of one key, or of both ends of a range.
const MAX_KEY_BYTES: usize = 8 << 10;
/// The most that an entry takes beside those: an id and two lengths.
const MAX_OVERHEAD_BYTES: usize = 10 + 2 + 2;

/// The fact that a table lacks one key, or all keys of a range.
#[derive(Clone, Copy)]
pub struct Absence<'a> {
    table_id: u64,
    start: &'a [u8],
    /// The end of the range, or empty if `start` is the one key.
    end: &'a [u8],
    hash: u64,
}

impl<'a> Absence<'a> {
    #[inline]
    pub fn of_key(table_id: u64, key: &'a [u8], hash: KeyHash) -> Self {
        Self { table_id, start: key, end: &[], hash: hash.high ^ scramble(table_id) }
    }

    /// `end` is above `start`, and so never empty.
    pub fn of_range(table_id: u64, start: &'a [u8], end: &'a [u8]) -> Self {
        let hash = KeyHash::of(start).low ^ KeyHash::of(end).high ^ scramble(table_id);
        Self { table_id, start, end, hash }
    }

    /// Sixteen bits of the hash. They are never all zero, so a used slot never looks empty.
    #[inline]
    fn tag(&self) -> u32 {
        (self.hash >> 48) as u32 | 1
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.table_id);
        out.put_string(self.start);
        out.put_string(self.end);
    }

    /// Whether `bytes` start with what `encode` writes.
    fn is_encoded_at(&self, bytes: &[u8]) -> bool {
        let mut entry = Decoder::new(bytes);
        entry.varint() == Ok(self.table_id)
            && entry.string() == Ok(self.start)
            && entry.string() == Ok(self.end)
    }
}

/// A set of absences. All its memory is taken at the start, so that a lookup allocates nothing.
pub struct FalsePositiveCache {
    /// These change only while `entries` is locked. They are read without the lock only to learn
    /// that there is no point in taking it.
    slots: [SlotTable; GENERATIONS],
    entries: Mutex<Entries>,
}

struct Entries {
    /// Each generation's absences, encoded end to end.
    generations: [Vec<u8>; GENERATIONS],
    /// Which generation is the newer.
    newer: usize,
    count_in_newer: usize,
}

impl Entries {
    fn older(&self) -> usize {
        1 - self.newer
    }
}

impl FalsePositiveCache {
    pub fn new() -> Self {
        let entries = Entries {
            generations: std::array::from_fn(|_| Vec::with_capacity(GENERATION_BYTES)),
            newer: 0,
            count_in_newer: 0,
        };
        Self { slots: std::array::from_fn(|_| SlotTable::new()), entries: Mutex::new(entries) }
    }

    #[inline]
    pub fn contains(&self, absence: &Absence<'_>) -> bool {
        let may_contain = self.slots.iter().any(|slots| slots.candidates(absence).next().is_some());
        may_contain && self.confirm(absence)
    }

    pub fn insert(&self, absence: &Absence<'_>) {
        let entries = &mut *self.entries.lock();
        if !self.is_in_generation(entries, entries.newer, absence) {
            self.add_to_newer(entries, absence);
        }
    }

    pub fn clear(&self) {
        let entries = &mut *self.entries.lock();
        for _ in 0..GENERATIONS {
            self.start_generation(entries);
        }
    }

    /// The part of `contains` that takes the lock and compares keys.
    #[inline(never)]
    fn confirm(&self, absence: &Absence<'_>) -> bool {
        let entries = &mut *self.entries.lock();
        if self.is_in_generation(entries, entries.newer, absence) {
            return true;
        }
        if self.is_in_generation(entries, entries.older(), absence) {
            self.add_to_newer(entries, absence);
            return true;
        }
        false
    }

    fn is_in_generation(
        &self,
        entries: &Entries,
        generation: usize,
        absence: &Absence<'_>,
    ) -> bool {
        let bytes = &entries.generations[generation];
        let mut offsets = self.slots[generation].candidates(absence);
        offsets.any(|offset| absence.is_encoded_at(&bytes[offset..]))
    }

    fn add_to_newer(&self, entries: &mut Entries, absence: &Absence<'_>) {
        let key_bytes = absence.start.len() + absence.end.len();
        if key_bytes > MAX_KEY_BYTES {
            return;
        }

        let free_bytes = GENERATION_BYTES - entries.generations[entries.newer].len();
        if entries.count_in_newer == MAX_ENTRIES || key_bytes + MAX_OVERHEAD_BYTES > free_bytes {
            self.start_generation(entries);
        }

        let bytes = &mut entries.generations[entries.newer];
        self.slots[entries.newer].insert(absence, bytes.len());
        absence.encode(bytes);
        entries.count_in_newer += 1;
    }

    /// Empties the older generation, and makes it the newer.
    fn start_generation(&self, entries: &mut Entries) {
        entries.newer = entries.older();
        entries.count_in_newer = 0;
        entries.generations[entries.newer].clear();
        self.slots[entries.newer].clear();
    }
}

/// A generation's hash table, with linear probing. A slot holds an absence's tag in its high
/// half, and the offset of its entry in the low half.
struct SlotTable(Box<[AtomicU32]>);

impl SlotTable {
    fn new() -> Self {
        Self((0..SLOTS).map(|_| AtomicU32::new(EMPTY_SLOT)).collect())
    }

    /// The offsets of the entries that have the same tag as `absence`.
    #[inline]
    fn candidates(&self, absence: &Absence<'_>) -> impl Iterator<Item = usize> {
        let tag = absence.tag();
        self.probe_sequence(absence)
            .map(|slot| slot.load(Relaxed))
            .take_while(|&slot| slot != EMPTY_SLOT)
            .filter(move |slot| slot >> 16 == tag)
            .map(|slot| usize::from(slot as u16))
    }

    fn insert(&self, absence: &Absence<'_>, offset: usize) {
        let free_slot = self.probe_sequence(absence).find(|slot| slot.load(Relaxed) == EMPTY_SLOT);
        if let Some(slot) = free_slot {
            slot.store(absence.tag() << 16 | offset as u32, Relaxed);
        }
    }

    fn clear(&self) {
        for slot in &self.0 {
            slot.store(EMPTY_SLOT, Relaxed);
        }
    }

    #[inline]
    fn probe_sequence(&self, absence: &Absence<'_>) -> impl Iterator<Item = &AtomicU32> {
        let slots = &self.0;
        let first = absence.hash as usize % SLOTS;
        (first..first + SLOTS).map(move |index| &slots[index % SLOTS])
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    /// The key that is too long to be remembered.
    const OVERSIZED: u32 = 0;

    fn key(number: u32) -> Vec<u8> {
        let padding = if number == OVERSIZED { MAX_KEY_BYTES } else { number as usize % 30 };
        let mut key = number.to_le_bytes().to_vec();
        key.resize(key.len() + padding, 7);
        key
    }

    #[test]
    fn only_what_was_put_in_is_found_even_if_hashes_are_equal() {
        let cache = FalsePositiveCache::new();
        let mut inserted = HashSet::new();
        let mut rng = StdRng::seed_from_u64(0);
        let mut hits = 0;

        for _ in 0..100_000 {
            let table_id = rng.random_range(0..3);
            let number = rng.random_range(0..2000u32);
            let start = key(number);
            let end = vec![9; rng.random_range(0..2)];
            // Four keys share each hash, in all tables and with either end.
            let hash = scramble(u64::from(number) / 4);
            let absence = Absence { table_id, start: &start, end: &end, hash };
            let identity = (table_id, number, end.len());

            if cache.contains(&absence) {
                assert!(inserted.contains(&identity));
                hits += 1;
            }

            let is_left_out = (table_id + u64::from(number) + end.len() as u64).is_multiple_of(3);
            if !is_left_out {
                cache.insert(&absence);
                assert_eq!(cache.contains(&absence), number != OVERSIZED);
                inserted.insert(identity);
            }
        }
        assert!(hits > 10_000, "{hits}");

        let entry_bytes: usize = cache.entries.lock().generations.iter().map(Vec::capacity).sum();
        let slot_bytes = GENERATIONS * SLOTS * size_of::<AtomicU32>();
        assert!(entry_bytes + slot_bytes <= 128 << 10);
    }
}
