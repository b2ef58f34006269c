//! Looks keys up in an open table. Asking the filter first is up to the caller.
//!
//! `find_in_block` is three steps, which a caller that sends many reads at once can take itself:
//! `search_cache`, a read of `block_extent`, and `search_stored`.

use std::ops::Range;

use super::block::version1;
use super::cache::Claim;
use super::compression::with_buffer;
use super::file::ReadFor;
use super::footer::Version;
use super::reader::Reader;
use crate::base::entry::Record;
use crate::base::error::{Malformed, Result};

/// A key, and the place for what is found under it.
type Search<'a> = (&'a [u8], &'a mut Option<Record>);

impl Reader {
    /// Looks in the one block that can hold `key`.
    pub fn find(&self, key: &[u8]) -> Result<Option<Record>> {
        let mut found = None;
        self.find_in_block(self.index().block_for(key), [(key, &mut found)]).map(|()| found)
    }

    /// Looks for several keys with one read of the block that the index names for them all.
    #[inline]
    pub fn find_in_block<'a>(
        &self,
        number: usize,
        searches: impl IntoIterator<Item = Search<'a>>,
    ) -> Result<()> {
        let mut searches = searches.into_iter();
        if self.search_cache(number, &mut searches)? {
            return Ok(());
        }
        let extent = self.block_extent(number);
        with_buffer((extent.end - extent.start) as usize, |stored| {
            self.file.read_at(stored, extent.start, ReadFor::User)?;
            self.search_stored(number, stored, searches)
        })
    }

    /// Does the searches if that takes no read, and says whether it did.
    #[inline]
    pub fn search_cache<'a>(
        &self,
        number: usize,
        searches: impl IntoIterator<Item = Search<'a>>,
    ) -> Result<bool> {
        if number >= self.index().blocks() {
            return Ok(true);
        }
        let searched =
            self.read_cached(number, Claim::Lookup, |block| self.search(block, searches));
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
        searches: impl IntoIterator<Item = Search<'a>>,
    ) -> Result<()> {
        self.unpack_block(number, stored, Some(Claim::Lookup), |block| self.search(block, searches))
    }

    #[inline]
    fn search<'a>(
        &self,
        block: &[u8],
        searches: impl IntoIterator<Item = Search<'a>>,
    ) -> Result<(), Malformed> {
        for (key, found) in searches {
            *found = self.find_in(block, key)?;
        }
        Ok(())
    }

    pub(super) fn find_in(&self, block: &[u8], key: &[u8]) -> Result<Option<Record>, Malformed> {
        match self.footer.version {
            Version::One => version1::find(block, key),
            Version::Two => self.parse(block)?.find(key),
        }
    }
}
