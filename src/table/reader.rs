//! An open table: its description in memory, its blocks on demand.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arc_swap::{ArcSwap, ArcSwapOption};
use bytes::Bytes;

use super::block;
use super::cache::{BlockId, Claim};
use super::compression::{unpack, with_buffer};
use super::file::{ReadFor, TableFile};
use super::filter_block::FilterBlock;
use super::footer::{FOOTER_BYTES, Footer, section};
use super::held_filter::Filter;
use super::index::Index;
use super::properties::Properties;
use super::range_block::RangeBlock;
use crate::encoding::{Decoder, salt_at, strip_checksum};
use crate::entry::{Entry, Record};
use crate::error::{Error, Malformed, Result};
use crate::filter::custom::KnownFilters;
use crate::filter::range::RangeFilter;
use crate::key::KeyRange;

pub struct Reader {
    pub file: TableFile,
    pub footer: Footer,
    pub description: Description,
    /// As much of the filter as memory holds: nothing, until `resize_filter` is called.
    pub filter: ArcSwap<Filter>,
    pub(super) range_filter: ArcSwapOption<RangeFilter>,
    has_cached_blocks: AtomicBool,
}

pub struct Description {
    pub properties: Properties,
    pub index: Index,
    pub(super) filter_block: Option<FilterBlock>,
    pub(super) range_block: Option<RangeBlock>,
    /// Sorted and disjoint. They hide older tables' entries, never this table's own.
    pub deletions: Vec<KeyRange>,
    /// Each section's tag and size.
    pub sections: Vec<(u64, usize)>,
}

impl Description {
    /// `offset` is where the description starts, and so where all that it points to must end.
    fn decode(bytes: &[u8], offset: u64, known: &KnownFilters) -> Result<Self, Malformed> {
        let (mut properties, mut index, mut filter_block, mut range_block) =
            (None, None, None, None);
        let (mut deletions, mut sections) = (Vec::new(), Vec::new());
        let mut input = Decoder::new(bytes);
        let mut unread = bytes.len();
        while let Some((tag, mut field)) = input.field()? {
            sections.push((tag, unread - input.rest().len()));
            unread = input.rest().len();
            match tag {
                section::PROPERTIES => properties = Some(field),
                section::INDEX => index = Some(Index::decode(field, offset)?),
                section::FILTER => filter_block = FilterBlock::decode(field, offset, known)?,
                section::RANGE_FILTER => range_block = RangeBlock::decode(field, offset)?,
                section::RANGE_DELETIONS => {
                    while !field.is_empty() {
                        deletions.push(KeyRange::decode(&mut field)?);
                    }
                }
                _ => {}
            }
        }
        let (properties, index) = properties.zip(index).ok_or(Malformed("a section is missing"))?;
        let properties = Properties::decode(properties, index.data_bytes())?;
        Ok(Self { properties, index, filter_block, range_block, deletions, sections })
    }

    /// The keys that the table says anything about, if any.
    pub fn key_range(&self) -> Option<KeyRange> {
        let bounds = self.properties.key_bounds.clone();
        let entries = bounds.map(|(first, last)| KeyRange::from_bounds(&(first..=last)));
        KeyRange::spanning(entries.iter().chain(&self.deletions))
    }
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
            .and_then(|bytes| Description::decode(bytes, offset, &file.storage.known_filters))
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

    /// Looks in the one block that can hold `key`. Asking the filter first is up to the caller.
    pub fn find(&self, key: &[u8]) -> Result<Option<Record>> {
        let mut found = None;
        let number = self.index().block_for(key);
        self.find_in_block(number, [(key, &mut found)])?;
        Ok(found)
    }

    /// Looks for several keys with one read of the block that the index names for them all.
    #[inline]
    pub fn find_in_block<'a>(
        &self,
        number: usize,
        searches: impl IntoIterator<Item = (&'a [u8], &'a mut Option<Record>)>,
    ) -> Result<()> {
        if number >= self.index().blocks() {
            return Ok(());
        }
        let search = |bytes: &[u8]| {
            for (key, found) in searches {
                *found = block::search(bytes, key)?.map(Entry::to_record);
            }
            Ok(())
        };
        let extent = self.index().extent(number..number + 1);
        if let Some(block) = self.cached_block(number, Claim::Lookup) {
            return search(&block)
                .map_err(|error: Malformed| error.at(&self.file.path, extent.start));
        }
        with_buffer((extent.end - extent.start) as usize, |stored| {
            self.file.read_at(stored, extent.start, ReadFor::User)?;
            self.unpack_block(number, stored, Some(Claim::Lookup), search)
        })
    }

    pub(super) fn cached_block(&self, number: usize, claim: Claim) -> Option<Bytes> {
        let storage = &self.file.storage;
        let block = storage.cache.get(BlockId::new(self.file.id, number), claim)?;
        storage.tally.local().cache_hits.add(1);
        Some(block)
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
        let unpacked = unpack(stored, salt_at(self.footer.salt, offset), |block| {
            let (cache, id) = (&self.file.storage.cache, BlockId::new(self.file.id, number));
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
