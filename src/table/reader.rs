//! An open table: its description in memory, its blocks on demand.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arc_swap::{ArcSwap, ArcSwapOption};
use bytes::Bytes;

use super::block::Block;
use super::cache::{BlockId, Claim};
use super::compression::{unpack, with_buffer};
use super::description::Description;
use super::file::{ReadFor, TableFile};
use super::footer::{FOOTER_BYTES, Footer};
use super::held_filter::Filter;
use super::index::Index;
use super::properties::Properties;
use crate::base::encoding::{salt_at, strip_checksum};
use crate::base::error::{Error, Malformed, Result};
use crate::filter::RangeFilter;

pub struct Reader {
    pub file: TableFile,
    pub footer: Footer,
    pub description: Description,
    /// As much of the filter as memory holds: nothing, until `resize_filter` is called.
    pub filter: ArcSwap<Filter>,
    pub(super) range_filter: ArcSwapOption<RangeFilter>,
    has_cached_blocks: AtomicBool,
}

impl Reader {
    pub fn open(file: TableFile) -> Result<Self> {
        let too_short = || Error::damaged(&file.path, 0, "the file is too short to be a table");
        let footer_offset = file.size.checked_sub(FOOTER_BYTES as u64).ok_or_else(too_short)?;
        let mut bytes = [0; FOOTER_BYTES];
        file.read_at(&mut bytes, footer_offset, ReadFor::Upkeep)?;
        let footer = Footer::decode(&bytes, &file.path, footer_offset)?;

        let offset = footer.description_offset;
        let sealed = file.read(offset..footer_offset, ReadFor::Upkeep)?;
        let description = strip_checksum(&sealed, salt_at(footer.salt, offset))
            .and_then(|bytes| Description::decode(bytes, &footer, &file.storage.known_filters))
            .map_err(|malformed| malformed.at(&file.path, offset))?;
        let (filter, range_filter, has_cached_blocks) = Default::default();
        Ok(Self { file, footer, description, filter, range_filter, has_cached_blocks })
    }

    /// Fails unless this is the table that was written with `salt`.
    pub fn require_salt(&self, salt: u32) -> Result<()> {
        if self.footer.salt == salt {
            return Ok(());
        }
        let offset = self.file.size - FOOTER_BYTES as u64;
        Err(Error::damaged(&self.file.path, offset, "this is another table, or another store's"))
    }

    #[inline]
    pub fn index(&self) -> &Index {
        &self.description.index
    }

    pub fn properties(&self) -> &Properties {
        &self.description.properties
    }

    /// A block of today's format, ready to search or unpack.
    #[inline]
    pub(super) fn parse<'a>(&'a self, block: &'a [u8]) -> Result<Block<'a>, Malformed> {
        Block::parse(block, &self.description.dictionaries)
    }

    #[cold]
    pub(super) fn damage(&self, number: usize, malformed: Malformed) -> Error {
        malformed.at(&self.file.path, self.block_extent(number).start)
    }

    /// Lends `read` a block, if the cache has it.
    #[inline]
    pub(super) fn read_cached<T>(
        &self,
        number: usize,
        claim: Claim,
        read: impl FnOnce(&Bytes) -> T,
    ) -> Option<T> {
        let storage = &self.file.storage;
        let outcome = storage.cache.read(BlockId::new(self.file.id, number as u64), claim, read)?;
        storage.tally.local().cache_hits.add(1);
        Some(outcome)
    }

    /// Hands `read` a block from the disk, whatever the cache holds.
    pub(super) fn read_block_afresh<T>(
        &self,
        number: usize,
        read: impl FnOnce(&[u8]) -> Result<T, Malformed>,
    ) -> Result<T> {
        let extent = self.block_extent(number);
        with_buffer((extent.end - extent.start) as usize, |stored| {
            self.file.read_at(stored, extent.start, ReadFor::Upkeep)?;
            self.unpack_block(number, stored, None, read)
        })
    }

    /// Checks a block fresh from the disk, offers it to the cache, and hands it to `read`.
    #[inline]
    pub(super) fn unpack_block<T>(
        &self,
        number: usize,
        stored: &[u8],
        claim: Option<Claim>,
        read: impl FnOnce(&[u8]) -> Result<T, Malformed>,
    ) -> Result<T> {
        let offset = self.index().extent(number..number).start;
        let unpacked =
            unpack(stored, salt_at(self.footer.salt, offset), self.footer.version, |block| {
                let (cache, id) =
                    (&self.file.storage.cache, BlockId::new(self.file.id, number as u64));
                if claim.is_some_and(|claim| cache.offer(id, block, claim))
                    && !self.has_cached_blocks.load(Relaxed)
                {
                    self.has_cached_blocks.store(true, Relaxed);
                }
                read(block)
            });
        unpacked.map_err(|malformed| malformed.at(&self.file.path, offset))
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        if *self.has_cached_blocks.get_mut() {
            self.file.storage.cache.forget(self.file.id, self.index().blocks());
        }
    }
}
