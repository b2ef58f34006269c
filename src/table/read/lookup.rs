//! Looks keys up in an open table. Asking the filter first is up to the caller.
//!
//! `find_in_block` is three steps, which a caller that sends many reads at once can take itself:
//! `search_cache`, a read of `block_extent`, and `search_stored`.

use std::ops::Range;

use super::reader::TableReader;
use crate::base::entry::Record;
use crate::base::error::{Malformed, Result};
use crate::filter::KeyHash;
use crate::storage::CachePriority;
use crate::storage::ReadPurpose;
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
            FilterAnswer::Maybe => !self.is_known_false_positive(key, hash),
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

    /// Looks in the one block that can hold `key`.
    fn find(&self, key: &[u8]) -> Result<Option<Record>> {
        let mut found = None;
        self.find_in_block(self.index().block_for(key), [KeySearch { key, found: &mut found }])?;
        Ok(found)
    }

    /// Looks for several keys with one read of the block that the index names for them all.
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
            return Ok(true);
        }
        let searched =
            self.read_cached(number, CachePriority::Lookup, |block| self.search(block, searches));
        Ok(searched.transpose().map_err(|malformed| self.damage(number, malformed))?.is_some())
    }

    /// The bytes of the file that a block takes.
    #[inline]
    pub fn block_extent(&self, number: usize) -> Range<u64> {
        self.index().extent(number..number + 1)
    }

    /// Does the searches in what has been read of `block_extent`.
    #[inline]
    pub fn search_stored<'a>(
        &self,
        number: usize,
        stored: &[u8],
        searches: impl IntoIterator<Item = KeySearch<'a>>,
    ) -> Result<()> {
        self.unpack_block(number, stored, Some(CachePriority::Lookup), |block| {
            self.search(block, searches)
        })
    }

    #[inline]
    fn search<'a>(
        &self,
        block: &[u8],
        searches: impl IntoIterator<Item = KeySearch<'a>>,
    ) -> Result<(), Malformed> {
        for KeySearch { key, found } in searches {
            *found = self.find_in(block, key)?;
        }
        Ok(())
    }

    pub fn find_in(&self, block: &[u8], key: &[u8]) -> Result<Option<Record>, Malformed> {
        match self.footer.version {
            FormatVersion::One => version1::find(block, key),
            FormatVersion::Two => self.parse(block)?.find(key),
        }
    }
}
