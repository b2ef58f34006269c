//! An open table: its metadata in memory, its blocks on demand.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arc_swap::{ArcSwap, ArcSwapOption, Guard};
use bytes::Bytes;

use crate::base::encoding::{salt_at, strip_checksum};
use crate::base::error::{Error, Malformed, Result};
use crate::base::key::KeyRange;
use crate::blob::ValueFileUse;
use crate::filter::RangeFilter;
use crate::storage::{CacheKey, CachePriority};
use crate::storage::{RandomAccessFile, ReadPurpose};
use crate::table::filter::loaded::LoadedFilter;
use crate::table::format::block::Block;
use crate::table::format::footer::{FOOTER_BYTES, Footer};
use crate::table::format::index::Index;
use crate::table::format::metadata::Metadata;
use crate::table::format::properties::Properties;
use crate::table::format::stored_block::{unpack, with_buffer};

pub struct TableReader {
    pub file: RandomAccessFile,
    pub footer: Footer,
    pub metadata: Metadata,
    /// As much of the filter as memory holds: nothing, until `resize_filter` is called.
    pub filter: ArcSwap<LoadedFilter>,
    pub range_filter: ArcSwapOption<RangeFilter>,
    has_cached_blocks: AtomicBool,
}

impl TableReader {
    pub fn open(file: RandomAccessFile) -> Result<Self> {
        let too_short = || Error::damaged(&file.path, 0, "the file is too short to be a table");
        let footer_offset = file.size.checked_sub(FOOTER_BYTES as u64).ok_or_else(too_short)?;
        let mut bytes = [0; FOOTER_BYTES];
        file.read_at(&mut bytes, footer_offset, ReadPurpose::Background)?;
        let footer = Footer::decode(&bytes, &file.path, footer_offset)?;

        let offset = footer.metadata_offset;
        let sealed = file.read(offset..footer_offset, ReadPurpose::Background)?;
        let metadata = strip_checksum(&sealed, salt_at(footer.salt, offset))
            .and_then(|bytes| Metadata::decode(bytes, &footer, file.storage.known_filters()))
            .map_err(|malformed| malformed.at(&file.path, offset))?;
        let (filter, range_filter, has_cached_blocks) = Default::default();
        Ok(Self { file, footer, metadata, filter, range_filter, has_cached_blocks })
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
        &self.metadata.index
    }

    pub fn properties(&self) -> &Properties {
        &self.metadata.properties
    }

    pub fn path(&self) -> &Path {
        &self.file.path
    }

    pub fn file_size(&self) -> u64 {
        self.file.size
    }

    /// The keys that the table says anything about, if any.
    pub fn key_range(&self) -> Option<KeyRange> {
        self.metadata.key_range()
    }

    /// Sorted and disjoint. They hide older tables' entries, never this table's own.
    pub fn range_deletions(&self) -> &[KeyRange] {
        &self.metadata.deletions
    }

    /// The files that the table's pointers lead into.
    pub fn value_files(&self) -> Result<Vec<ValueFileUse>> {
        let uses = ValueFileUse::decode_all(&self.properties().placement.value_files);
        uses.map_err(|malformed| self.metadata_damage(malformed.0))
    }

    /// The error for a metadata block that passed its checksum but makes no sense.
    pub fn metadata_damage(&self, reason: &'static str) -> Error {
        Error::damaged(self.path(), self.footer.metadata_offset, reason)
    }

    /// What memory holds of the filter now, for brief use.
    #[inline]
    pub fn filter(&self) -> Guard<Arc<LoadedFilter>> {
        self.filter.load()
    }

    /// What memory holds of the filter now, to keep.
    pub fn shared_filter(&self) -> Arc<LoadedFilter> {
        self.filter.load_full()
    }

    /// A block of today's format, ready to search or unpack.
    #[inline]
    pub fn parse<'a>(&'a self, block: &'a [u8]) -> Result<Block<'a>, Malformed> {
        Block::parse(block, &self.metadata.dictionaries)
    }

    #[cold]
    pub fn damage(&self, number: usize, malformed: Malformed) -> Error {
        malformed.at(&self.file.path, self.block_extent(number).start)
    }

    /// Lends `read` a block, if the cache has it.
    #[inline]
    pub fn read_cached<T>(
        &self,
        number: usize,
        claim: CachePriority,
        read: impl FnOnce(&Bytes) -> T,
    ) -> Option<T> {
        let storage = &self.file.storage;
        let outcome =
            storage.block_cache().read(CacheKey::new(self.file.id, number as u64), claim, read)?;
        storage.local_counters().cache_hits.add(1);
        Some(outcome)
    }

    /// Hands `read` a block from the disk, whatever the cache holds.
    pub fn read_block_afresh<T>(
        &self,
        number: usize,
        read: impl FnOnce(&[u8]) -> Result<T, Malformed>,
    ) -> Result<T> {
        let extent = self.block_extent(number);
        with_buffer((extent.end - extent.start) as usize, |stored| {
            self.file.read_at(stored, extent.start, ReadPurpose::Background)?;
            self.unpack_block(number, stored, None, read)
        })
    }

    /// Checks a block fresh from the disk, offers it to the cache, and hands it to `read`.
    #[inline]
    pub fn unpack_block<T>(
        &self,
        number: usize,
        stored: &[u8],
        claim: Option<CachePriority>,
        read: impl FnOnce(&[u8]) -> Result<T, Malformed>,
    ) -> Result<T> {
        let offset = self.index().extent(number..number).start;
        let unpacked =
            unpack(stored, salt_at(self.footer.salt, offset), self.footer.version, |block| {
                let (cache, id) =
                    (self.file.storage.block_cache(), CacheKey::new(self.file.id, number as u64));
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

impl Drop for TableReader {
    fn drop(&mut self) {
        if *self.has_cached_blocks.get_mut() {
            self.file.storage.block_cache().forget(self.file.id, self.index().blocks());
        }
    }
}
