//! Writes one table: data blocks, filters, metadata block, footer.

use bytes::Bytes;

use super::compressor::BlockCompressor;
use crate::base::encoding::{Encode, checksum, salt_at};
use crate::base::entry::{Entry, Kind};
use crate::base::error::{Error, Result};
use crate::base::key::{KeyRange, check_sizes, shared_len};
use crate::filter::{FilterPolicy, RangeFilterBuilder};
use crate::fs::Output;
use crate::storage::{Compression, FileAppender};
use crate::table::filter::builder::{FilterBits, FilterBuilder, NewFilter};
use crate::table::filter::header::FilterHeader;
use crate::table::filter::range_header::RangeFilterHeader;
use crate::table::format::footer::{FOOTER_BYTES, Footer, FormatVersion};
use crate::table::format::index::IndexBuilder;
use crate::table::format::metadata::NewMetadata;
use crate::table::format::properties::{KeyBounds, Placement, Properties};

/// The least that an entry counts for towards a full table.
pub const MIN_ENTRY_BYTES: u64 = 32;
/// How much of a key an error message shows.
const SHOWN_KEY_BYTES: usize = 64;

/// Writes a table from entries in ascending order of key.
pub struct TableBuilder {
    output: TableOutput,
    /// Holds the data block that is being filled.
    compressor: BlockCompressor,
    /// A buffer for each finished block in turn, as it is stored.
    stored_block: Vec<u8>,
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
            output: TableOutput { file: FileAppender::new(file), salt },
            compressor: BlockCompressor::new(compression),
            stored_block: Vec::new(),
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
        let block = self.compressor.block();
        let data_bytes = self.output.offset() + block.bytes() as u64;
        // Tiny entries count for more, or what is kept for the filter could outgrow the table.
        let kept_bytes = (self.entries * MIN_ENTRY_BYTES).max(self.filter.key_bytes() as u64);
        if data_bytes.max(kept_bytes) < target_bytes {
            return false;
        }
        !block.has_room_for(entry, shared_len(&self.last_key, entry.key))
    }

    pub fn entries(&self) -> u64 {
        self.entries
    }

    /// The keys and rows that the filter will hold.
    pub fn filter_entries(&self) -> usize {
        self.filter.entries()
    }

    /// The keys from the first entry's to the last one's, if there are entries.
    pub fn key_range(&self) -> Option<KeyRange> {
        self.key_bounds().as_ref().map(KeyBounds::to_range)
    }

    /// Fails unless a user's entry is within the limits, and above every key so far.
    #[inline]
    pub fn validate_next(&self, key: &[u8], value: &[u8]) -> Result<()> {
        check_sizes(key, value)?;
        if self.entries > 0 && key <= &self.last_key[..] {
            return Err(out_of_order(key, &self.last_key));
        }
        Ok(())
    }

    /// Adds an entry whose key is above every key so far.
    #[inline]
    pub fn add(&mut self, entry: Entry<'_>) -> Result<()> {
        let shared = shared_len(&self.last_key, entry.key);
        if !self.compressor.block().has_room_for(entry, shared) {
            self.finish_block(Some(entry.key))?;
        }
        self.compressor.add(entry, shared);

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
        range_deletions: &[KeyRange],
        bits: FilterBits,
        placement: Placement,
    ) -> Result<()> {
        if !self.compressor.block().is_empty() {
            self.finish_block(None)?;
        }
        let properties = Properties {
            entries: self.entries,
            tombstones: self.tombstones,
            key_bounds: self.key_bounds(),
            placement,
        };

        let filter_header = self.output.write_filter(self.filter, bits)?;
        let range_filter_header = self.output.write_range_filter(self.range_filter)?;
        self.output.finish(NewMetadata {
            properties,
            index: self.index.finish(),
            dictionaries: self.compressor.encoded_dictionaries(),
            filter_header,
            range_filter_header,
            range_deletions,
        })
    }

    fn key_bounds(&self) -> Option<KeyBounds> {
        if self.entries == 0 {
            return None;
        }
        Some(KeyBounds {
            first: self.first_key.clone(),
            last: Bytes::copy_from_slice(&self.last_key),
        })
    }

    /// Writes the present data block. `next_key` starts the next one, if one follows.
    fn finish_block(&mut self, next_key: Option<&[u8]>) -> Result<()> {
        let next_shared = match next_key {
            Some(next_key) => shared_len(&self.last_key, next_key),
            None => usize::MAX,
        };

        self.stored_block.clear();
        self.compressor.finish_block(next_shared, self.output.offset(), &mut self.stored_block);
        self.stored_block.put_checksum(0, self.output.next_salt());

        self.index.add(self.stored_block.len(), &self.last_key, next_key);
        self.output.file.append(&self.stored_block)
    }
}

#[cold]
fn out_of_order(key: &[u8], last_key: &[u8]) -> Error {
    let key = key[..key.len().min(SHOWN_KEY_BYTES)].escape_ascii();
    let last = last_key[..last_key.len().min(SHOWN_KEY_BYTES)].escape_ascii();
    Error::invalid(format!(
        "keys must be sorted in strictly ascending order, but \"{key}\" follows \"{last}\""
    ))
}

/// The table's file, and the salt of its checksums.
struct TableOutput {
    file: FileAppender,
    salt: u32,
}

impl TableOutput {
    /// Where the next bytes will lie.
    #[inline]
    fn offset(&self) -> u64 {
        self.file.bytes()
    }

    /// The salt for the checksum of the next bytes.
    #[inline]
    fn next_salt(&self) -> u32 {
        salt_at(self.salt, self.offset())
    }

    fn write_with_checksum(&mut self, bytes: &[u8]) -> Result<()> {
        let sum = checksum(bytes, self.next_salt());
        self.file.append(bytes)?;
        self.file.append(&sum.to_le_bytes())
    }

    fn write_filter(
        &mut self,
        builder: FilterBuilder,
        bits: FilterBits,
    ) -> Result<Option<FilterHeader>> {
        let Some(NewFilter { mut header, parts }) = builder.finish(bits) else { return Ok(None) };
        header.offset = self.offset();
        for part in &parts {
            self.write_with_checksum(part)?;
        }
        Ok(Some(header))
    }

    fn write_range_filter(
        &mut self,
        builder: Option<RangeFilterBuilder>,
    ) -> Result<Option<RangeFilterHeader>> {
        let Some(encoded) = builder.and_then(RangeFilterBuilder::finish) else { return Ok(None) };
        let header = RangeFilterHeader::of(&encoded, self.offset());
        self.write_with_checksum(&encoded)?;
        Ok(header)
    }

    /// Writes the metadata block and the footer, and syncs the file.
    fn finish(mut self, metadata: NewMetadata<'_>) -> Result<()> {
        let footer = Footer {
            metadata_offset: self.offset(),
            salt: self.salt,
            version: FormatVersion::CURRENT,
        };
        self.write_with_checksum(&metadata.encode())?;

        let mut footer_bytes = Vec::with_capacity(FOOTER_BYTES);
        footer.encode(&mut footer_bytes);
        self.file.append(&footer_bytes)?;
        self.file.finish()?;
        Ok(())
    }
}
