//! Looks keys up in an open table.
//!
//! The caller asks the filter, since a tree keeps its tables' filters together and need not touch
//! a table for a key that is ruled out. `get` does the rest:
//!
//! 1. `needs_read` weighs the filter's answer, and asks the cache of false positives.
//! 2. `find_in_block` searches the one block that can hold the key.
//! 3. `note_miss` counts and remembers a false positive.
//!
//! A caller with many keys takes each step for all of them. One that sends many reads at once
//! can split the second step too, into `search_cache`, a read of `block_extent`, and
//! `search_stored`.

use super::reader::TableReader;
use crate::base::entry::Record;
use crate::base::error::{Malformed, Result};
use crate::filter::KeyHash;
use crate::storage::{Absence, CachePriority, ReadPurpose};
use crate::table::filter::loaded::FilterAnswer;
use crate::table::format::block::version1;
use crate::table::format::footer::FormatVersion;
use crate::table::format::stored_block::with_buffer;

/// A key to look for in a block, and the place for what is found under it.
pub struct KeySearch<'a> {
    pub key: &'a [u8],
    pub found: &'a mut Option<Record>,
}

impl TableReader {
    /// The table's record of `key`, about which its filter has given `answer`.
    #[inline(always)]
    pub fn get(&self, key: &[u8], hash: KeyHash, answer: FilterAnswer) -> Result<Option<Record>> {
        if self.needs_read(key, hash, answer) {
            let record = self.find(key)?;
            if record.is_some() {
                return Ok(record);
            }
        }
        self.note_miss(key, hash, answer);
        Ok(None)
    }

    /// Whether a block must be searched for `key`, about which the filter has given `answer`.
    #[inline(always)]
    pub fn needs_read(&self, key: &[u8], hash: KeyHash, answer: FilterAnswer) -> bool {
        match answer {
            FilterAnswer::Absent => false,
            FilterAnswer::Maybe => !self.is_known_absent(&self.absence_of(key, hash)),
            FilterAnswer::NoFilter => true,
        }
    }

    /// Notes that the table has no entry for `key`, about which the filter has given `answer`.
    #[inline(always)]
    pub fn note_miss(&self, key: &[u8], hash: KeyHash, answer: FilterAnswer) {
        if answer == FilterAnswer::Maybe {
            self.note_false_positive(key, hash);
        }
    }

    #[cold]
    fn note_false_positive(&self, key: &[u8], hash: KeyHash) {
        self.counters().false_positives.add(1);
        self.remember_absent(&self.absence_of(key, hash));
    }

    #[inline(always)]
    fn absence_of<'a>(&self, key: &'a [u8], hash: KeyHash) -> Absence<'a> {
        Absence::of_key(self.file.cache_id, key, hash)
    }

    /// Looks in the one block that can hold `key`.
    fn find(&self, key: &[u8]) -> Result<Option<Record>> {
        let number = self.index().block_for(key);
        let mut found = None;
        self.find_in_block(number, [KeySearch { key, found: &mut found }])?;
        Ok(found)
    }

    /// Looks for several keys with at most one read. The index must name block `number` for all.
    #[inline]
    pub fn find_in_block<'a>(
        &self,
        number: usize,
        searches: impl IntoIterator<Item = KeySearch<'a>>,
    ) -> Result<()> {
        let mut searches = searches.into_iter();
        if self.search_cache(number, &mut searches)? {
            return Ok(());
        }

        let extent = self.block_extent(number);
        with_buffer((extent.end - extent.start) as usize, |stored| {
            self.file.read_at(stored, extent.start, ReadPurpose::User)?;
            self.search_stored(number, stored, searches)
        })
    }

    /// Does the searches if that takes no read, and says whether it did.
    #[inline]
    pub fn search_cache<'a>(
        &self,
        number: usize,
        searches: impl IntoIterator<Item = KeySearch<'a>>,
    ) -> Result<bool> {
        if number >= self.index().blocks() {
            // The keys are above all of the table's.
            return Ok(true);
        }

        let priority = CachePriority::Lookup;
        match self.read_cached_block(number, priority, |block| self.search_all(block, searches)) {
            None => Ok(false),
            Some(Ok(())) => Ok(true),
            Some(Err(malformed)) => Err(self.block_damage(number, malformed)),
        }
    }

    /// Does the searches in `stored`, which has been read from `block_extent(number)`.
    #[inline]
    pub fn search_stored<'a>(
        &self,
        number: usize,
        stored: &[u8],
        searches: impl IntoIterator<Item = KeySearch<'a>>,
    ) -> Result<()> {
        let priority = Some(CachePriority::Lookup);
        self.unpack_block(number, stored, priority, |block| self.search_all(block, searches))
    }

    #[inline]
    fn search_all<'a>(
        &self,
        block: &[u8],
        searches: impl IntoIterator<Item = KeySearch<'a>>,
    ) -> Result<(), Malformed> {
        for search in searches {
            *search.found = self.search_block(block, search.key)?;
        }
        Ok(())
    }

    /// The record of `key` in one of the table's blocks, already unpacked.
    pub fn search_block(&self, block: &[u8], key: &[u8]) -> Result<Option<Record>, Malformed> {
        match self.footer.version {
            FormatVersion::One => version1::find(block, key),
            FormatVersion::Two => self.parse_block(block)?.find(key),
        }
    }
}
