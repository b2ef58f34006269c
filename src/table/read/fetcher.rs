//! Gets a scan its blocks: from the cache, or from reads that reach further the longer it goes.

use std::ops::Range;

use bytes::Bytes;

use super::reader::TableReader;
use crate::base::error::Result;
use crate::scan::{Direction, Purpose, Scan};
use crate::storage::CachePriority;
use crate::storage::ReadPurpose;
use crate::table::format::block::version1;
use crate::table::format::footer::FormatVersion;

/// The most that one read asks for, unless a single block is larger.
const MAX_READ_BYTES: u64 = 128 << 10;
/// A merge has a read of each run in memory, so that is a small share of a table, from this size up.
const MIN_UPKEEP_READ_BYTES: u64 = 32 << 10;
const UPKEEP_READS_PER_TABLE: u64 = 128;
/// A seek reads the next block too if both fit in this. Half of all short scans run on into it,
/// and it adds far less to the read than a second one would cost.
const SEEK_READ_BYTES: u64 = 4096;

/// It must always be given the same scan.
#[derive(Default)]
pub struct Fetcher {
    /// Whether a short scan will take so few entries that a seek need not read ahead.
    pub is_minor: bool,
    /// The file's id and the block's number, for the block at hand.
    held: Option<(u64, usize)>,
    place: Place,
    /// The file and the blocks that `buffer` starts with.
    buffered: (u64, Range<usize>),
    buffer: Vec<u8>,
    rebuilt: Vec<u8>,
}

/// Where the block at hand is.
#[derive(Default)]
enum Place {
    Cache(Bytes),
    Buffer(Range<usize>),
    /// It has been decompressed, or upgraded.
    #[default]
    Rebuilt,
}

impl Fetcher {
    /// The block at hand, in today's format.
    #[inline]
    pub fn block(&self) -> &[u8] {
        match &self.place {
            Place::Cache(block) => block,
            Place::Buffer(bytes) => &self.buffer[bytes.clone()],
            Place::Rebuilt => &self.rebuilt,
        }
    }

    /// Makes block `number` the one at hand. It reads ahead only within `wanted`.
    pub fn fetch(
        &mut self,
        reader: &TableReader,
        number: usize,
        wanted: &Range<usize>,
        scan: &Scan,
    ) -> Result<()> {
        let (file, is_current) = (reader.file.id, reader.footer.version == FormatVersion::Two);
        let before = self.held.replace((file, number));
        if before == self.held {
            return Ok(());
        }
        self.place = Place::Rebuilt;
        let claim = (scan.purpose == Purpose::User).then_some(CachePriority::Scan);
        if self.buffered.0 != file || !self.buffered.1.contains(&number) {
            match claim.and_then(|claim| reader.read_cached(number, claim, Bytes::clone)) {
                Some(block) if is_current => {
                    self.place = Place::Cache(block);
                    return Ok(());
                }
                Some(block) => {
                    let upgraded = version1::upgrade(&block, &mut self.rebuilt);
                    return upgraded.map_err(|malformed| reader.damage(number, malformed));
                }
                None => {}
            }
            let runs_on = before.is_some_and(|(was, at)| was != file || at.abs_diff(number) == 1);
            let (count, bytes) = match scan.purpose {
                Purpose::Background => {
                    let share = reader.file_size() / UPKEEP_READS_PER_TABLE;
                    (usize::MAX, share.clamp(MIN_UPKEEP_READ_BYTES, MAX_READ_BYTES))
                }
                Purpose::User if runs_on => (2 * self.buffered.1.len(), MAX_READ_BYTES),
                Purpose::User => (if self.is_minor { 1 } else { 2 }, SEEK_READ_BYTES),
            };
            let blocks = blocks_to_read(reader, number, (count, bytes), wanted, scan.direction);
            self.fill_buffer(reader, blocks, scan.purpose)?;
        }
        let (extent, first) = (reader.block_extent(number), self.buffered.1.start);
        let start = (extent.start - reader.block_extent(first).start) as usize;
        let stored = &self.buffer[start..][..(extent.end - extent.start) as usize];
        reader.unpack_block(number, stored, claim, |block| {
            if !is_current {
                return version1::upgrade(block, &mut self.rebuilt);
            }
            if block.as_ptr() == stored.as_ptr() {
                self.place = Place::Buffer(start..start + block.len());
            } else {
                block.clone_into(&mut self.rebuilt);
            }
            Ok(())
        })
    }

    fn fill_buffer(
        &mut self,
        reader: &TableReader,
        blocks: Range<usize>,
        purpose: Purpose,
    ) -> Result<()> {
        let extent = reader.index().extent(blocks.clone());
        let bytes = (extent.end - extent.start) as usize;
        self.buffer.resize(bytes.max(self.buffer.len()), 0);
        self.buffered = (reader.file.id, blocks);
        let purpose =
            if purpose == Purpose::User { ReadPurpose::User } else { ReadPurpose::Background };
        reader.file.read_at(&mut self.buffer[..bytes], extent.start, purpose)
    }
}

/// Block `number`, and those after it in the scan's direction up to so many blocks and bytes.
fn blocks_to_read(
    reader: &TableReader,
    number: usize,
    (count, bytes): (usize, u64),
    wanted: &Range<usize>,
    direction: Direction,
) -> Range<usize> {
    let mut blocks = number..number + 1;
    while blocks.len() < count {
        let wider = match direction {
            Direction::Forward if blocks.end < wanted.end => blocks.start..blocks.end + 1,
            Direction::Backward if blocks.start > wanted.start => blocks.start - 1..blocks.end,
            _ => break,
        };
        let extent = reader.index().extent(wider.clone());
        if extent.end - extent.start > bytes {
            break;
        }
        blocks = wider;
    }
    blocks
}
