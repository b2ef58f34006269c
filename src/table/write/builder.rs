//! Writes one table: data blocks, filter parts, metadata, footer.

use bytes::Bytes;

use super::compressor::BlockCompressor;
use crate::base::encoding::{Encode, checksum, salt_at};
use crate::base::entry::{Entry, Kind};
use crate::base::error::{Error, Result};
use crate::base::key::{KeyRange, check_sizes, shared_len};
use crate::filter::{FilterPolicy, RangeFilterBuilder};
use crate::fs::Output;
use crate::storage::Compression;
use crate::storage::FileAppender;
use crate::table::filter::builder::FilterBuilder;
use crate::table::filter::header::{FilterBits, FilterHeader};
use crate::table::filter::range_header::RangeFilterHeader;
use crate::table::format::footer::{Footer, FormatVersion, section};
use crate::table::format::index::IndexBuilder;
use crate::table::format::properties::{Placement, Properties};

/// The least that an entry counts for towards a full table.
pub const MIN_ENTRY_BYTES: u64 = 32;

pub struct TableBuilder {
    file: FileAppender,
    salt: u32,
    packer: BlockCompressor,
    /// The last block, as it is stored.
    stored: Vec<u8>,
    index: IndexBuilder,
    filter: FilterBuilder,
    range_filter: Option<RangeFilterBuilder>,
    first_key: Bytes,
    last_key: Vec<u8>,
    entries: u64,
    tombstones: u64,
}

impl TableBuilder {
    pub fn create(file: Output, salt: u32, policy: FilterPolicy, compression: Compression) -> Self {
        Self {
            file: FileAppender::new(file),
            salt,
            packer: BlockCompressor::new(compression),
            stored: Vec::new(),
            index: IndexBuilder::default(),
            filter: FilterBuilder::new(&policy),
            range_filter: policy.range_bits_per_key.map(RangeFilterBuilder::new),
            first_key: Bytes::new(),
            last_key: Vec::new(),
            entries: 0,
            tombstones: 0,
        }
    }

    /// Whether the table has reached `target_bytes`, and its last block has no room for `entry`.
    #[inline]
    pub fn is_full_for(&self, entry: Entry<'_>, target_bytes: u64) -> bool {
        // Tiny entries count for more, or what is kept for the filter could outgrow the table.
        let kept = || (self.entries * MIN_ENTRY_BYTES).max(self.filter.key_bytes() as u64);
        let block = self.packer.block();
        (self.file.bytes() + block.bytes() as u64).max(kept()) >= target_bytes
            && !block.has_room_for(entry, shared_len(&self.last_key, entry.key))
    }

    pub fn entries(&self) -> u64 {
        self.entries
    }

    /// The keys and rows that the filter will hold.
    pub fn filter_entries(&self) -> usize {
        self.filter.entries()
    }

    pub fn key_range(&self) -> Option<KeyRange> {
        (self.entries > 0)
            .then(|| KeyRange::from_bounds::<&[u8]>(&(&*self.first_key..=&*self.last_key)))
    }

    /// Whether a user's entry is within the limits and above every key so far.
    #[inline]
    pub fn validate_next(&self, key: &[u8], value: &[u8]) -> Result<()> {
        check_sizes(key, value)?;
        if self.entries > 0 && key <= &self.last_key[..] {
            let [key, last] =
                [key, &self.last_key].map(|key| key[..key.len().min(64)].escape_ascii());
            let reason = format!(
                "keys must be sorted in strictly ascending order, but \"{key}\" follows \"{last}\""
            );
            return Err(Error::invalid(reason));
        }
        Ok(())
    }

    /// Adds an entry whose key is above every key so far.
    #[inline]
    pub fn add(&mut self, entry: Entry<'_>) -> Result<()> {
        let shared = shared_len(&self.last_key, entry.key);
        if !self.packer.block().has_room_for(entry, shared) {
            self.finish_block(Some(entry.key))?;
        }
        self.packer.add(entry, shared);
        self.filter.add(entry.key, shared);
        if let Some(range_filter) = &mut self.range_filter {
            range_filter.add(entry.key);
        }
        if self.entries == 0 {
            self.first_key = Bytes::copy_from_slice(entry.key);
        }
        self.last_key.clear();
        self.last_key.extend_from_slice(entry.key);
        self.entries += 1;
        self.tombstones += u64::from(entry.kind == Kind::Tombstone);
        Ok(())
    }

    /// Writes the rest of the table and syncs it.
    pub fn finish(
        mut self,
        deletions: &[KeyRange],
        bits: FilterBits,
        placement: Placement,
    ) -> Result<()> {
        if !self.packer.block().is_empty() {
            self.finish_block(None)?;
        }
        let filter = self.write_filter(bits)?;
        let range_filter = self.write_range_filter()?;
        let properties = Properties {
            entries: self.entries,
            tombstones: self.tombstones,
            key_bounds: (self.entries > 0)
                .then(|| (self.first_key.clone(), self.last_key.clone().into())),
            placement,
        };
        let mut metadata = Vec::new();
        metadata.put_field(section::PROPERTIES, |out| properties.encode(out));
        metadata.put_field(section::INDEX, |out| *out = std::mem::take(&mut self.index.bytes));
        if !self.packer.dictionaries().is_empty() {
            metadata.put_field(section::DICTIONARIES, |out| out.extend(self.packer.dictionaries()));
        }
        if let Some(filter) = filter {
            metadata.put_field(section::FILTER, |out| filter.encode(out));
        }
        if let Some(header) = range_filter {
            metadata.put_field(section::RANGE_FILTER, |out| header.encode(out));
        }
        if !deletions.is_empty() {
            let encode = |out: &mut _| deletions.iter().for_each(|range| range.encode(out));
            metadata.put_field(section::RANGE_DELETIONS, encode);
        }
        let footer = Footer {
            metadata_offset: self.file.bytes(),
            salt: self.salt,
            version: FormatVersion::Two,
        };
        self.write_sealed(&metadata)?;
        metadata.clear();
        footer.encode(&mut metadata);
        self.file.append(&metadata)?;
        self.file.finish().map(drop)
    }

    fn finish_block(&mut self, next_key: Option<&[u8]>) -> Result<()> {
        let next_shared = next_key.map_or(usize::MAX, |next| shared_len(&self.last_key, next));
        self.stored.clear();
        self.packer.finish_block(next_shared, self.file.bytes(), &mut self.stored);
        self.stored.put_checksum(0, salt_at(self.salt, self.file.bytes()));
        self.index.add(self.stored.len(), &self.last_key, next_key);
        self.file.append(&self.stored)
    }

    fn write_filter(&mut self, bits: FilterBits) -> Result<Option<FilterHeader>> {
        let Some((header, parts)) = self.filter.finish(bits, self.file.bytes()) else {
            return Ok(None);
        };
        parts.iter().try_for_each(|part| self.write_sealed(part))?;
        Ok(Some(header))
    }

    fn write_range_filter(&mut self) -> Result<Option<RangeFilterHeader>> {
        let stored = self.range_filter.take().and_then(RangeFilterBuilder::finish);
        let Some(stored) = stored else { return Ok(None) };
        let header = RangeFilterHeader::of(&stored, self.file.bytes());
        self.write_sealed(&stored)?;
        Ok(header)
    }

    fn write_sealed(&mut self, bytes: &[u8]) -> Result<()> {
        let sum = checksum(bytes, salt_at(self.salt, self.file.bytes())).to_le_bytes();
        [bytes, &sum].into_iter().try_for_each(|part| self.file.append(part))
    }
}
