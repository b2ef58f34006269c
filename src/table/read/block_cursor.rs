//! A scan's place within one table: at a block, and at an entry of it.
//!
//! Entries are decoded in batches. The first after a seek is small, since many scans are short,
//! and each is then twice the one before.

use std::ops::Range;

use bytes::Bytes;

use super::fetcher::BlockFetcher;
use super::range_check::PassedFilters;
use super::reader::TableReader;
use crate::base::entry::{Entry, Kind};
use crate::base::error::{Malformed, Result};
use crate::scan::{Direction, Peek, Purpose, Scan};
use crate::table::format::block::EntryBatch;

/// How many entries a seek decodes.
const FIRST_BATCH_ENTRIES: usize = 4;
/// The same in tables from which a short scan is likely to take only an entry or two.
const FIRST_MINOR_BATCH_ENTRIES: usize = 2;

/// An index beyond any block or entry.
const OUT_OF_BOUNDS: usize = usize::MAX;

/// The neighbour of an entry, a block or a table in `direction`.
#[inline]
pub fn next_index(index: usize, direction: Direction) -> Option<usize> {
    match direction {
        Direction::Forward => index.checked_add(1),
        Direction::Backward => index.checked_sub(1),
    }
}

/// Where a scan's range lies in one table.
#[derive(Clone, Copy)]
pub struct TableSpan {
    /// The table's place in its run.
    pub table: usize,
    /// The blocks that the index names for the range's start and end. Both may be past the last.
    start_block: usize,
    end_block: usize,
    /// `None` if the table is known to have nothing in the range. The span has no blocks then.
    pub passed: Option<PassedFilters>,
}

impl TableSpan {
    pub fn of(table: usize, reader: &TableReader, scan: &Scan) -> Self {
        let passed = match scan.purpose {
            Purpose::User => reader.check_range(&scan.range),
            // Background work asks no filter, so that their counts are those of the user's scans.
            Purpose::Background => Some(PassedFilters::default()),
        };
        if passed.is_none() {
            return Self { table, start_block: OUT_OF_BOUNDS, end_block: 0, passed };
        }

        let index = reader.index();
        let start_block = index.block_for(&scan.range.start);
        let end_block = match scan.range.end.key() {
            Some(end) => index.block_for(end),
            None => index.blocks(),
        };
        Self { table, start_block, end_block, passed }
    }

    /// The blocks that can hold keys of the range.
    fn blocks(&self, reader: &TableReader) -> Range<usize> {
        self.start_block..reader.index().blocks().min(self.end_block + 1)
    }
}

/// Where in a table a cursor starts to look for an entry.
#[derive(Clone, Copy)]
pub enum StartAt<'a> {
    /// Where the scan's range begins in it.
    Edge,
    /// At a key that lies further on.
    Key(&'a [u8]),
    /// At the near end of a block. A number outside the span finds nothing.
    Block(usize),
}

#[derive(Default)]
pub struct BlockCursor {
    fetcher: BlockFetcher,
    block_number: usize,
    /// The entries of that block which are in the scan's range, and still to be decoded.
    undecoded: Range<usize>,
    batch: EntryBatch,
    next_batch_entries: usize,
    /// The entry of `batch` that the cursor is at. It is out of bounds once the scan has ended.
    index_in_batch: usize,
}

impl BlockCursor {
    /// Has seeks read and decode less, as for `TableCursor::unless_empty`.
    pub fn set_minor(&mut self, is_minor: bool) {
        self.fetcher.is_minor = is_minor;
    }

    /// Makes the next batch a small one, as it should be after a seek.
    #[inline]
    pub fn reset_batch_size(&mut self) {
        let is_minor = self.fetcher.is_minor;
        self.next_batch_entries =
            if is_minor { FIRST_MINOR_BATCH_ENTRIES } else { FIRST_BATCH_ENTRIES };
    }

    /// Moves to the first block from `start` on that has entries for the scan, and says whether
    /// there is one. `load_batch` must follow.
    #[inline(always)]
    pub fn find_block(
        &mut self,
        reader: &TableReader,
        scan: &Scan,
        span: TableSpan,
        start: StartAt<'_>,
    ) -> Result<bool> {
        let blocks = span.blocks(reader);
        if blocks.is_empty() {
            return Ok(false);
        }
        let edge_block = match scan.direction {
            Direction::Forward => blocks.start,
            Direction::Backward => blocks.end - 1,
        };

        // Only the block that the index names for a key can have entries on both sides of it.
        let mut key_in_block = None;
        let mut number = match start {
            StartAt::Edge => edge_block,
            StartAt::Block(number) => number,
            StartAt::Key(key) => {
                let key_block = reader.index().block_for(key);
                let number = match scan.direction {
                    Direction::Forward => key_block.max(edge_block),
                    Direction::Backward => key_block.min(edge_block),
                };
                if number == key_block {
                    key_in_block = Some(key);
                }
                number
            }
        };

        while blocks.contains(&number) {
            self.fetcher.fetch(reader, number, &blocks, scan)?;
            self.block_number = number;
            self.undecoded = self
                .entries_for_scan(reader, scan, span, key_in_block.take())
                .map_err(|malformed| reader.block_damage(number, malformed))?;
            if !self.undecoded.is_empty() {
                return Ok(true);
            }
            number = self.next_block_number(scan.direction);
        }
        Ok(false)
    }

    /// The entries of the current block that lie within the scan's range, and not before `key`.
    #[inline(always)]
    fn entries_for_scan(
        &self,
        reader: &TableReader,
        scan: &Scan,
        span: TableSpan,
        key: Option<&[u8]>,
    ) -> Result<Range<usize>, Malformed> {
        // The ends of the range cut only the blocks that they fall in.
        let mut start_key = None;
        let mut end_key = None;
        if self.block_number == span.start_block {
            start_key = Some(&scan.range.start[..]);
        }
        if self.block_number == span.end_block {
            end_key = scan.range.end.key();
        }
        match scan.direction {
            Direction::Forward => start_key = key.or(start_key),
            Direction::Backward => end_key = key.or(end_key),
        }

        let block = reader.parse_block(self.fetcher.block())?;
        let start = match start_key {
            Some(start_key) => block.count_below(start_key)?,
            None => 0,
        };
        let end = match end_key {
            Some(end_key) => block.count_below(end_key)?,
            None => block.count(),
        };
        Ok(start..end)
    }

    /// The block after the current one. No table has the one before block 0.
    #[inline]
    pub fn next_block_number(&self, direction: Direction) -> usize {
        next_index(self.block_number, direction).unwrap_or(OUT_OF_BOUNDS)
    }

    /// Whether the current block has entries for another batch.
    #[inline]
    pub fn has_undecoded_entries(&self) -> bool {
        !self.undecoded.is_empty()
    }

    /// Decodes the next batch of the current block, and moves to its nearest entry.
    pub fn load_batch(
        &mut self,
        reader: &TableReader,
        direction: Direction,
    ) -> Result<Option<Peek>> {
        let count = self.next_batch_entries.min(self.undecoded.len());
        self.next_batch_entries = (self.next_batch_entries + count).min(EntryBatch::MAX_ENTRIES);

        let entries;
        match direction {
            Direction::Forward => {
                entries = self.undecoded.start..self.undecoded.start + count;
                self.undecoded.start = entries.end;
                self.index_in_batch = 0;
            }
            Direction::Backward => {
                entries = self.undecoded.end - count..self.undecoded.end;
                self.undecoded.end = entries.start;
                self.index_in_batch = count - 1;
            }
        }

        let number = self.block_number;
        let damage = |malformed| reader.block_damage(number, malformed);
        let fill_prefix = |out: &mut [u8]| reader.index().copy_separator_prefix(number, out);
        let block = reader.parse_block(self.fetcher.block()).map_err(damage)?;
        self.batch.load(&block, entries, fill_prefix).map_err(damage)?;
        Ok(self.batch.peek(self.index_in_batch))
    }

    /// Moves on by one entry. Returns `None` if that leaves the batch.
    #[inline(always)]
    pub fn advance_in_batch(&mut self, direction: Direction) -> Option<Peek> {
        self.index_in_batch = next_index(self.index_in_batch, direction).unwrap_or(OUT_OF_BOUNDS);
        self.batch.peek(self.index_in_batch)
    }

    /// Moves forward and returns that entry, if the batch has it and it is a plain value whose
    /// key's head is below `limit`.
    #[inline(always)]
    pub fn next_value_below(&mut self, limit: u64) -> Option<(Bytes, Bytes)> {
        let next = self.batch.peek(self.index_in_batch + 1)?;
        if next.head >= limit || next.kind != Kind::Value {
            return None;
        }
        self.index_in_batch += 1;
        self.owned_entry()
    }

    /// Leaves the cursor at no entry.
    #[inline]
    pub fn end(&mut self) {
        self.index_in_batch = OUT_OF_BOUNDS;
    }

    #[inline(always)]
    pub fn entry(&self) -> Option<Entry<'_>> {
        self.batch.entry(self.index_in_batch)
    }

    #[inline(always)]
    pub fn owned_entry(&self) -> Option<(Bytes, Bytes)> {
        self.batch.owned_entry(self.index_in_batch)
    }
}
