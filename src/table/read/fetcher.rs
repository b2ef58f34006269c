//! Gets a scan its blocks: from the cache, or from reads that reach further the longer it goes.

use std::ops::Range;

use bytes::Bytes;

use super::reader::TableReader;
use crate::base::error::Result;
use crate::scan::{Direction, Purpose, Scan};
use crate::storage::{CachePriority, ReadPurpose};
use crate::table::format::block::version1;
use crate::table::format::footer::FormatVersion;

/// The most that one read asks for, unless a single block is larger.
const MAX_READ_BYTES: u64 = 128 << 10;
/// A merge has a read of each run in memory. So a read is a small share of its table, but at
/// least this.
const MIN_BACKGROUND_READ_BYTES: u64 = 32 << 10;
const BACKGROUND_READS_PER_TABLE: u64 = 128;
/// A seek reads the next block too if both fit in this. Half of all short scans run on into it,
/// and it adds far less to the read than a second one would cost.
const SEEK_READ_BYTES: u64 = 4096;

/// Holds one block for a cursor, and those that were read ahead. It serves a single scan.
#[derive(Default)]
pub struct BlockFetcher {
    /// Whether a short scan will take so few entries that a seek need not read ahead.
    pub is_minor: bool,
    current: Option<BlockAddress>,
    location: BlockLocation,
    /// What the last read fetched: `buffered_blocks` of the table `buffered_table`, as stored.
    read_buffer: Vec<u8>,
    buffered_table: u64,
    buffered_blocks: Range<usize>,
    /// The current block, if it had to be decompressed or upgraded.
    converted: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct BlockAddress {
    /// The table's id in the caches.
    table: u64,
    number: usize,
}

impl BlockAddress {
    /// Whether a cursor that comes here from `previous` is walking on, and not seeking.
    fn continues_from(self, previous: Option<Self>) -> bool {
        let Some(previous) = previous else { return false };
        previous.table != self.table || previous.number.abs_diff(self.number) == 1
    }
}

/// Where the bytes of the current block are.
#[derive(Default)]
enum BlockLocation {
    Cache(Bytes),
    ReadBuffer(Range<usize>),
    #[default]
    Converted,
}

/// How much one read may fetch. It always fetches at least one block.
struct ReadLimit {
    blocks: usize,
    bytes: u64,
}

impl BlockFetcher {
    /// The current block, in the current format.
    #[inline]
    pub fn block(&self) -> &[u8] {
        match &self.location {
            BlockLocation::Cache(block) => block,
            BlockLocation::ReadBuffer(range) => &self.read_buffer[range.clone()],
            BlockLocation::Converted => &self.converted,
        }
    }

    /// Makes block `number` the current one. It reads ahead only within `wanted`.
    pub fn fetch(
        &mut self,
        reader: &TableReader,
        number: usize,
        wanted: &Range<usize>,
        scan: &Scan,
    ) -> Result<()> {
        let address = BlockAddress { table: reader.file.cache_id, number };
        let previous = self.current.replace(address);
        if previous == Some(address) {
            return Ok(());
        }
        self.location = BlockLocation::Converted;

        // Background work leaves the block cache alone.
        let priority = match scan.purpose {
            Purpose::User => Some(CachePriority::Scan),
            Purpose::Background => None,
        };

        if self.buffered_table != address.table || !self.buffered_blocks.contains(&number) {
            if let Some(priority) = priority
                && let Some(block) = reader.read_cached_block(number, priority, Bytes::clone)
            {
                return self.take_from_cache(reader, number, block);
            }

            let limit = match scan.purpose {
                Purpose::Background => background_limit(reader),
                Purpose::User if address.continues_from(previous) => self.sequential_limit(),
                Purpose::User => self.seek_limit(),
            };
            let blocks = blocks_to_read(reader, number, limit, wanted, scan.direction);
            self.read_blocks(reader, blocks, scan.purpose)?;
        }
        self.take_from_buffer(reader, number, priority)
    }

    /// Each read of a scan that walks on fetches twice the blocks of the one before.
    fn sequential_limit(&self) -> ReadLimit {
        ReadLimit { blocks: 2 * self.buffered_blocks.len(), bytes: MAX_READ_BYTES }
    }

    fn seek_limit(&self) -> ReadLimit {
        let blocks = if self.is_minor { 1 } else { 2 };
        ReadLimit { blocks, bytes: SEEK_READ_BYTES }
    }

    fn read_blocks(
        &mut self,
        reader: &TableReader,
        blocks: Range<usize>,
        purpose: Purpose,
    ) -> Result<()> {
        let extent = reader.index().extent(blocks.clone());
        let len = (extent.end - extent.start) as usize;
        if self.read_buffer.len() < len {
            self.read_buffer.resize(len, 0);
        }
        self.buffered_table = reader.file.cache_id;
        self.buffered_blocks = blocks;

        let purpose = match purpose {
            Purpose::User => ReadPurpose::User,
            Purpose::Background => ReadPurpose::Background,
        };
        reader.file.read_at(&mut self.read_buffer[..len], extent.start, purpose)
    }

    #[inline(always)]
    fn take_from_cache(&mut self, reader: &TableReader, number: usize, block: Bytes) -> Result<()> {
        if reader.footer.version == FormatVersion::One {
            return version1::upgrade(&block, &mut self.converted)
                .map_err(|malformed| reader.block_damage(number, malformed));
        }
        self.location = BlockLocation::Cache(block);
        Ok(())
    }

    #[inline(always)]
    fn take_from_buffer(
        &mut self,
        reader: &TableReader,
        number: usize,
        priority: Option<CachePriority>,
    ) -> Result<()> {
        let extent = reader.block_extent(number);
        let buffer_offset = reader.index().offset(self.buffered_blocks.start);
        let start = (extent.start - buffer_offset) as usize;
        let stored = &self.read_buffer[start..][..(extent.end - extent.start) as usize];

        reader.unpack_block(number, stored, priority, |block| {
            if reader.footer.version == FormatVersion::One {
                return version1::upgrade(block, &mut self.converted);
            }

            let was_stored_plain = block.as_ptr() == stored.as_ptr();
            if was_stored_plain {
                self.location = BlockLocation::ReadBuffer(start..start + block.len());
            } else {
                block.clone_into(&mut self.converted);
            }
            Ok(())
        })
    }
}

fn background_limit(reader: &TableReader) -> ReadLimit {
    let share = reader.file_size() / BACKGROUND_READS_PER_TABLE;
    ReadLimit { blocks: usize::MAX, bytes: share.clamp(MIN_BACKGROUND_READ_BYTES, MAX_READ_BYTES) }
}

/// Block `number`, and as many `wanted` blocks after it in the scan's direction as `limit` allows.
fn blocks_to_read(
    reader: &TableReader,
    number: usize,
    limit: ReadLimit,
    wanted: &Range<usize>,
    direction: Direction,
) -> Range<usize> {
    let mut blocks = number..number + 1;
    while blocks.len() < limit.blocks {
        let wider = match direction {
            Direction::Forward if blocks.end < wanted.end => blocks.start..blocks.end + 1,
            Direction::Backward if blocks.start > wanted.start => blocks.start - 1..blocks.end,
            _ => break,
        };
        let extent = reader.index().extent(wider.clone());
        if extent.end - extent.start > limit.bytes {
            break;
        }
        blocks = wider;
    }
    blocks
}
