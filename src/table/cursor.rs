//! Walks the tables of one sorted run, reading further ahead the longer it goes.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::cache::Claim;
use super::file::ReadFor;
use super::filters::Admission;
use super::reader::Reader;
use super::unpacked::UnpackedBlock;
use crate::entry::{Entry, Kind};
use crate::error::Result;
use crate::scan::{Cursor, Direction, Glimpse, Purpose, Scan};

/// The most that one read asks for, unless a single block is larger.
const MAX_READ_BYTES: u64 = 128 << 10;

/// Tables in key order, whose ranges do not overlap.
pub trait Tables: Send + Sync {
    fn table(&self, at: usize) -> Option<&Reader>;
    /// The first table that a walk from `key` can find anything in, as for [`Cursor::seek`].
    fn first_for(&self, key: Option<&[u8]>, direction: Direction) -> Option<usize>;
}

impl Tables for Reader {
    fn table(&self, at: usize) -> Option<&Reader> {
        (at == 0).then_some(self)
    }

    fn first_for(&self, _: Option<&[u8]>, _: Direction) -> Option<usize> {
        Some(0)
    }
}

/// Consecutive blocks of one table.
#[derive(Clone, Default)]
struct Blocks {
    table: usize,
    numbers: Range<usize>,
}

impl Blocks {
    fn contains(&self, table: usize, number: usize) -> bool {
        self.table == table && self.numbers.contains(&number)
    }
}

#[inline]
fn next_to(index: usize, direction: Direction) -> Option<usize> {
    match direction {
        Direction::Forward => index.checked_add(1),
        Direction::Backward => index.checked_sub(1),
    }
}

/// Whether the scan's range lasts until this table's entries begin.
fn reaches(scan: &Scan, reader: &Reader) -> bool {
    reader.properties().key_bounds.as_ref().is_none_or(|(first, last)| {
        scan.reaches(if scan.direction == Direction::Forward { first } else { last })
    })
}

pub struct TableCursor {
    tables: Arc<dyn Tables>,
    scan: Scan,
    /// The blocks of the present table that the scan's range touches.
    wanted: Option<Blocks>,
    /// The blocks that `buffer` starts with.
    buffered: Blocks,
    buffer: Vec<u8>,
    /// The block that `block` holds.
    loaded: Blocks,
    block: UnpackedBlock,
    /// The entry of `block` that the cursor is at. Out of bounds once it has ended.
    at: usize,
    /// How the present table's filters let the range through, until it is seen if they were right.
    admission: Option<Admission>,
}

impl TableCursor {
    pub fn new(tables: Arc<dyn Tables>, scan: Scan) -> Self {
        let (buffered, buffer, loaded, block) = Default::default();
        Self { tables, scan, wanted: None, buffered, buffer, loaded, block, at: 0, admission: None }
    }

    /// A cursor, unless the tables can tell without a read that it would find nothing.
    pub fn unless_empty(tables: &Arc<impl Tables + 'static>, scan: &Scan) -> Option<Self> {
        let mut at = tables.first_for(scan.origin(), scan.direction)?;
        loop {
            let reader = tables.table(at).filter(|reader| reaches(scan, reader))?;
            if let Some(admission) = reader.may_hold(&scan.range) {
                let wanted = Blocks { table: at, numbers: reader.index().blocks_for(&scan.range) };
                let cursor = Self::new(tables.clone(), scan.clone());
                return Some(Self { wanted: Some(wanted), admission: Some(admission), ..cursor });
            }
            at = next_to(at, scan.direction)?;
        }
    }

    #[inline]
    fn next_to(&self, index: usize) -> Option<usize> {
        next_to(index, self.scan.direction)
    }

    /// Moves to the first entry from `key` on, starting in `table`, at `block` if that is given.
    /// With no key, it moves to the near edge of a block.
    fn land(
        &mut self,
        mut table: Option<usize>,
        mut block: Option<usize>,
        key: Option<&[u8]>,
    ) -> Result<Option<Glimpse>> {
        let tables = self.tables.clone();
        while let Some(at) = table
            && let Some(reader) = tables.table(at).filter(|reader| reaches(&self.scan, reader))
        {
            let wanted = self.wanted_blocks(at, reader);
            let mut number = block.take().or_else(|| self.first_block(reader, &wanted, key));
            self.at = usize::MAX;
            while self.at >= self.block.len()
                && let Some(here) = number.filter(|here| wanted.contains(here))
            {
                self.load(reader, at, here, &wanted)?;
                if here == wanted.start || here + 1 == wanted.end {
                    self.block.confine(&self.scan.range);
                }
                let below = key.map(|key| self.block.count_below(key));
                self.at = match self.scan.direction {
                    Direction::Forward => below.unwrap_or(0),
                    Direction::Backward => below.unwrap_or(self.block.len()).wrapping_sub(1),
                };
                number = self.next_to(here);
            }
            if let Some(admission) = self.admission.take()
                && self.at >= self.block.len()
                && key == self.scan.origin()
            {
                reader.note_empty(&self.scan.range, admission);
            }
            if self.at < self.block.len() {
                return Ok(self.block.glimpse(self.at));
            }
            table = self.next_to(at);
        }
        self.at = usize::MAX;
        Ok(None)
    }

    fn first_block(
        &self,
        reader: &Reader,
        wanted: &Range<usize>,
        key: Option<&[u8]>,
    ) -> Option<usize> {
        let holding = key.map(|key| reader.index().block_for(key));
        match self.scan.direction {
            Direction::Forward => Some(holding.unwrap_or(0).max(wanted.start)),
            Direction::Backward => {
                Some(holding.unwrap_or(usize::MAX).min(wanted.end.checked_sub(1)?))
            }
        }
    }

    fn wanted_blocks(&mut self, table: usize, reader: &Reader) -> Range<usize> {
        if let Some(wanted) = self.wanted.as_ref().filter(|wanted| wanted.table == table) {
            return wanted.numbers.clone();
        }
        self.admission = reader.may_hold(&self.scan.range);
        let numbers = self.admission.map_or(0..0, |_| reader.index().blocks_for(&self.scan.range));
        self.wanted = Some(Blocks { table, numbers: numbers.clone() });
        numbers
    }

    fn load(
        &mut self,
        reader: &Reader,
        table: usize,
        number: usize,
        wanted: &Range<usize>,
    ) -> Result<()> {
        if self.loaded.contains(table, number) {
            return Ok(());
        }
        let continues = !self.loaded.numbers.is_empty()
            && (self.loaded.table != table
                || self.next_to(self.loaded.numbers.start) == Some(number));
        self.loaded = Blocks { table, numbers: number..number + 1 };
        let extent = reader.index().extent(number..number + 1);
        let claim = (self.scan.purpose == Purpose::User).then_some(Claim::Scan);
        if !self.buffered.contains(table, number) {
            if let Some(block) = claim.and_then(|claim| reader.cached_block(number, claim)) {
                let loaded = self.block.load(&block);
                return loaded.map_err(|malformed| malformed.at(&reader.file.path, extent.start));
            }
            let ahead = match self.scan.purpose {
                Purpose::Upkeep => usize::MAX,
                Purpose::User if continues => 2 * self.buffered.numbers.len(),
                Purpose::User => 1,
            };
            self.fill_buffer(reader, table, self.blocks_to_read(reader, number, ahead, wanted))?;
        }
        let skipped = extent.start - reader.index().extent(self.buffered.numbers.clone()).start;
        let stored = &self.buffer[skipped as usize..][..(extent.end - extent.start) as usize];
        reader.unpack_block(number, stored, claim, |block| self.block.load(block))
    }

    /// Block `number`, and those after it in the scan's direction up to `count` in all.
    fn blocks_to_read(
        &self,
        reader: &Reader,
        number: usize,
        count: usize,
        wanted: &Range<usize>,
    ) -> Range<usize> {
        let mut blocks = number..number + 1;
        let mut next = number;
        while let Some(further) = self.next_to(next).filter(|further| wanted.contains(further)) {
            let wider = blocks.start.min(further)..blocks.end.max(further + 1);
            let extent = reader.index().extent(wider.clone());
            if wider.len() > count || extent.end - extent.start > MAX_READ_BYTES {
                break;
            }
            (blocks, next) = (wider, further);
        }
        blocks
    }

    fn fill_buffer(&mut self, reader: &Reader, table: usize, numbers: Range<usize>) -> Result<()> {
        let extent = reader.index().extent(numbers.clone());
        let bytes = (extent.end - extent.start) as usize;
        self.buffer.resize(bytes.max(self.buffer.len()), 0);
        self.buffered = Blocks { table, numbers };
        let purpose =
            if self.scan.purpose == Purpose::User { ReadFor::User } else { ReadFor::Upkeep };
        reader.file.read_at(&mut self.buffer[..bytes], extent.start, purpose)
    }

    #[inline(never)]
    fn leave_block(&mut self) -> Result<Option<Glimpse>> {
        let Blocks { table, numbers } = self.loaded.clone();
        match self.next_to(numbers.start) {
            Some(block) => self.land(Some(table), Some(block), None),
            None => self.land(self.next_to(table), None, None),
        }
    }
}

impl Cursor for TableCursor {
    fn seek(&mut self, key: Option<&[u8]>) -> Result<Option<Glimpse>> {
        let is_past_end = key.is_none() && self.scan.direction == Direction::Forward;
        let table = self.tables.first_for(key, self.scan.direction).filter(|_| !is_past_end);
        self.land(table, None, key)
    }

    fn advance(&mut self) -> Result<Option<Glimpse>> {
        self.at = self.next_to(self.at).unwrap_or(usize::MAX);
        match self.block.glimpse(self.at) {
            None => self.leave_block(),
            next => Ok(next),
        }
    }

    fn entry(&self) -> Option<Entry<'_>> {
        self.block.entry(self.at)
    }

    fn owned_entry(&self) -> Option<(Bytes, Bytes)> {
        self.block.owned_entry(self.at)
    }

    fn next_value_below(&mut self, limit: u64) -> Option<(Bytes, Bytes)> {
        self.block
            .glimpse(self.at + 1)
            .filter(|next| next.head < limit && next.kind == Kind::Value)?;
        self.at += 1;
        self.block.owned_entry(self.at)
    }
}
