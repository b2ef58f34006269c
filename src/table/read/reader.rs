//! An open table: its metadata in memory, and its data blocks on demand.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arc_swap::{ArcSwap, ArcSwapOption, Guard};
use bytes::Bytes;

use crate::base::encoding::{salt_at, strip_checksum};
use crate::base::error::{Error, Malformed, Result};
use crate::base::key::KeyRange;
use crate::base::stats::Counters;
use crate::blob::ValueFileUse;
use crate::filter::RangeFilter;
use crate::storage::{Absence, CacheKey, CachePriority, RandomAccessFile, ReadPurpose};
use crate::table::filter::header::FilterHeader;
use crate::table::filter::loaded::LoadedFilter;
use crate::table::format::block::Block;
use crate::table::format::footer::{FOOTER_BYTES, Footer};
use crate::table::format::index::Index;
use crate::table::format::metadata::Metadata;
use crate::table::format::properties::Properties;
use crate::table::format::stored_block::{unpack, with_buffer};

/// An open table. Its data blocks are numbered from 0, in the order of their keys.
pub struct TableReader {
    pub file: RandomAccessFile,
    pub footer: Footer,
    pub metadata: Metadata,
    /// As much of the filter as memory holds: nothing, until `resize_filter` is called.
    pub(super) filter: ArcSwap<LoadedFilter>,
    /// Empty until `load_range_filter` is called.
    pub(super) range_filter: ArcSwapOption<RangeFilter>,
    /// Whether the block cache has ever taken one of its blocks.
    has_cached_blocks: AtomicBool,
}

impl TableReader {
    /// Reads the footer and the metadata block, but no filter.
    pub fn open(file: RandomAccessFile) -> Result<Self> {
        let Some(footer_offset) = file.size.checked_sub(FOOTER_BYTES as u64) else {
            return Err(Error::damaged(&file.path, 0, "the file is too short to be a table"));
        };
        let footer = read_footer(&file, footer_offset)?;
        let metadata = read_metadata(&file, &footer, footer_offset)?;
        Ok(Self {
            file,
            footer,
            metadata,
            filter: ArcSwap::default(),
            range_filter: ArcSwapOption::empty(),
            has_cached_blocks: AtomicBool::new(false),
        })
    }

    /// Fails unless this is the table that was written with `salt`.
    pub fn require_salt(&self, salt: u32) -> Result<()> {
        if self.footer.salt != salt {
            let footer_offset = self.file_size() - FOOTER_BYTES as u64;
            let reason = "this is another table, or another store's";
            return Err(Error::damaged(self.path(), footer_offset, reason));
        }
        Ok(())
    }

    pub fn path(&self) -> &Path {
        &self.file.path
    }

    pub fn file_size(&self) -> u64 {
        self.file.size
    }

    #[inline]
    pub fn index(&self) -> &Index {
        &self.metadata.index
    }

    pub fn properties(&self) -> &Properties {
        &self.metadata.properties
    }

    /// The keys that the table says anything about, if any.
    pub fn key_range(&self) -> Option<KeyRange> {
        self.metadata.key_range()
    }

    /// Sorted and disjoint. They hide older tables' entries, never this table's own.
    pub fn range_deletions(&self) -> &[KeyRange] {
        &self.metadata.range_deletions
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

    /// The counters of the table's keyspace, for the calling thread.
    #[inline]
    pub fn counters(&self) -> &Counters {
        self.file.storage.local_counters()
    }
}

/// The filter, and the cache of its false positives.
impl TableReader {
    /// The filter's header, if there is a filter that can be asked.
    pub fn filter_header(&self) -> Option<&FilterHeader> {
        self.metadata.filter_header.as_ref().filter(|header| header.can_be_asked())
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

    /// Whether the cache of false positives has `absence`. A hit is counted.
    #[inline]
    pub(super) fn is_known_absent(&self, absence: &Absence<'_>) -> bool {
        let Some(cache) = self.file.storage.false_positive_cache() else { return false };
        let is_known = cache.contains(absence);
        if is_known {
            self.counters().false_positive_cache_hits.add(1);
        }
        is_known
    }

    pub(super) fn remember_absent(&self, absence: &Absence<'_>) {
        if let Some(cache) = self.file.storage.false_positive_cache() {
            cache.insert(absence);
        }
    }
}

/// The data blocks.
impl TableReader {
    /// The bytes of the file that a block takes.
    #[inline]
    pub fn block_extent(&self, number: usize) -> Range<u64> {
        self.index().extent(number..number + 1)
    }

    /// Parses a block of the current format.
    #[inline]
    pub fn parse_block<'a>(&'a self, block: &'a [u8]) -> Result<Block<'a>, Malformed> {
        Block::parse(block, &self.metadata.dictionaries)
    }

    /// The error for a block that makes no sense.
    #[cold]
    pub(super) fn block_damage(&self, number: usize, malformed: Malformed) -> Error {
        malformed.at(self.path(), self.index().offset(number))
    }

    /// Lends `read` a block, if the block cache has it.
    #[inline]
    pub(super) fn read_cached_block<T>(
        &self,
        number: usize,
        priority: CachePriority,
        read: impl FnOnce(&Bytes) -> T,
    ) -> Option<T> {
        let storage = &self.file.storage;
        let outcome = storage.block_cache().read(self.cache_key(number), priority, read)?;
        storage.local_counters().cache_hits.add(1);
        Some(outcome)
    }

    /// Lends `read` a block from the disk, and leaves the block cache alone.
    pub fn read_uncached_block<T>(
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

    /// Checks and decompresses a block that has just been read, and lends it to `read`. Given a
    /// priority, it also offers the block to the cache.
    #[inline]
    pub(super) fn unpack_block<T>(
        &self,
        number: usize,
        stored: &[u8],
        priority: Option<CachePriority>,
        read: impl FnOnce(&[u8]) -> Result<T, Malformed>,
    ) -> Result<T> {
        let offset = self.index().offset(number);
        let salt = salt_at(self.footer.salt, offset);
        let outcome = unpack(stored, salt, self.footer.version, |block| {
            if let Some(priority) = priority {
                self.offer_to_cache(number, block, priority);
            }
            read(block)
        });
        outcome.map_err(|malformed| malformed.at(self.path(), offset))
    }

    #[inline(always)]
    fn offer_to_cache(&self, number: usize, block: &[u8], priority: CachePriority) {
        let is_taken =
            self.file.storage.block_cache().offer(self.cache_key(number), block, priority);
        // The flag is read first, so that threads do not all write to its cache line.
        if is_taken && !self.has_cached_blocks.load(Relaxed) {
            self.has_cached_blocks.store(true, Relaxed);
        }
    }

    #[inline(always)]
    fn cache_key(&self, number: usize) -> CacheKey {
        CacheKey::new(self.file.cache_id, number as u64)
    }
}

impl Drop for TableReader {
    fn drop(&mut self) {
        if *self.has_cached_blocks.get_mut() {
            let cache = self.file.storage.block_cache();
            cache.remove_table(self.file.cache_id, self.index().blocks());
        }
    }
}

fn read_footer(file: &RandomAccessFile, offset: u64) -> Result<Footer> {
    let mut bytes = [0; FOOTER_BYTES];
    file.read_at(&mut bytes, offset, ReadPurpose::Background)?;
    Footer::decode(&bytes, &file.path, offset)
}

fn read_metadata(file: &RandomAccessFile, footer: &Footer, footer_offset: u64) -> Result<Metadata> {
    let offset = footer.metadata_offset;
    let damage = |malformed: Malformed| malformed.at(&file.path, offset);

    let stored = file.read(offset..footer_offset, ReadPurpose::Background)?;
    let bytes = strip_checksum(&stored, salt_at(footer.salt, offset)).map_err(damage)?;
    Metadata::decode(bytes, footer, file.storage.known_filters()).map_err(damage)
}
