//! Walks the tables of one sorted run, and unpacks more entries at a time the longer it goes.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::fetcher::Fetcher;
use super::filters::Admission;
use super::reader::TableReader;
use crate::base::entry::{Entry, Kind};
use crate::base::error::{Malformed, Result};
use crate::scan::{Cursor, Direction, Peek, Purpose, Scan};
use crate::table::format::block::{Block, Unpacked};

/// How many entries a seek unpacks, in a run that has much of a scan's keys and in a minor one.
const FIRST_BATCH_ENTRIES: [usize; 2] = [4, 2];

/// Tables in key order, whose ranges do not overlap.
pub trait SortedTables: Send + Sync {
    fn table(&self, at: usize) -> Option<&TableReader>;
    /// The first table that a walk from `key` can find anything in, as for [`Cursor::seek`].
    fn first_for(&self, key: Option<&[u8]>, direction: Direction) -> Option<usize>;
}

impl SortedTables for TableReader {
    fn table(&self, at: usize) -> Option<&TableReader> {
        (at == 0).then_some(self)
    }

    fn first_for(&self, _: Option<&[u8]>, _: Direction) -> Option<usize> {
        Some(0)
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
fn reaches(scan: &Scan, reader: &TableReader) -> bool {
    reader.properties().key_bounds.as_ref().is_none_or(|(first, last)| {
        scan.reaches(if scan.direction == Direction::Forward { first } else { last })
    })
}

/// Where a scan's range lies in one table.
#[derive(Clone, Copy)]
struct Wanted {
    table: usize,
    /// The blocks that the index names for the range's start and end, which may be past the last.
    start: usize,
    end: usize,
    /// How the filters let the range through, or `None` if they did not.
    admission: Option<Admission>,
}

impl Wanted {
    fn of(table: usize, reader: &TableReader, scan: &Scan) -> Self {
        // Upkeep asks no filter, so that their counts are those of the user's scans.
        let is_upkeep = scan.purpose == Purpose::Background;
        let Some(admission) =
            is_upkeep.then(Admission::default).or_else(|| reader.may_hold(&scan.range))
        else {
            return Self { table, start: usize::MAX, end: 0, admission: None };
        };
        let index = reader.index();
        let end = scan.range.end.key().map_or(index.blocks(), |end| index.block_for(end));
        Self { table, start: index.block_for(&scan.range.start), end, admission: Some(admission) }
    }

    fn blocks(&self, reader: &TableReader) -> Range<usize> {
        self.start..reader.index().blocks().min(self.end + 1)
    }
}

pub struct TableCursor {
    tables: Arc<dyn SortedTables>,
    scan: Scan,
    /// For the present table.
    wanted: Option<Wanted>,
    fetcher: Fetcher,
    /// The present block, and those of its entries that are still to be unpacked.
    number: usize,
    unread: Range<usize>,
    batch: Unpacked,
    batch_entries: usize,
    /// The entry of `batch` that the cursor is at. Out of bounds once it has ended.
    at: usize,
}

impl TableCursor {
    pub fn new(tables: Arc<dyn SortedTables>, scan: Scan) -> Self {
        let (wanted, fetcher, number, unread, batch, batch_entries, at) = Default::default();
        Self { tables, scan, wanted, fetcher, number, unread, batch, batch_entries, at }
    }

    /// A cursor, unless the tables can tell without a read that it would find nothing. Tables are
    /// minor if a short scan is likely to take only an entry or two from them.
    pub fn unless_empty(
        tables: &Arc<impl SortedTables + 'static>,
        scan: &Scan,
        is_minor: bool,
    ) -> Option<Self> {
        let mut at = tables.first_for(scan.origin(), scan.direction)?;
        loop {
            let reader = tables.table(at).filter(|reader| reaches(scan, reader))?;
            let wanted = Wanted::of(at, reader, scan);
            if wanted.admission.is_some() {
                let mut cursor = Self::new(tables.clone(), scan.clone());
                (cursor.wanted, cursor.fetcher.is_minor) = (Some(wanted), is_minor);
                return Some(cursor);
            }
            at = next_to(at, scan.direction)?;
        }
    }

    /// Moves to the first entry from `key` on, starting in `table`, at `block` if that is given.
    /// With no key, it moves to the near edge of a block.
    fn land(
        &mut self,
        mut table: Option<usize>,
        mut block: Option<usize>,
        key: Option<&[u8]>,
    ) -> Result<Option<Peek>> {
        let (scan, direction) = (&self.scan, self.scan.direction);
        let is_first_seek = block.is_none() && key == scan.origin();
        // The range confines every block, so only a key beyond its origin needs a search of its own.
        let key = key.filter(|_| !is_first_seek);
        while let Some(at) = table
            && let Some(reader) = self.tables.table(at)
        {
            let wanted = match self.wanted.filter(|wanted| wanted.table == at) {
                Some(wanted) => wanted,
                None if reaches(scan, reader) => *self.wanted.insert(Wanted::of(at, reader, scan)),
                None => break,
            };
            let blocks = wanted.blocks(reader);
            let holding = key.map(|key| reader.index().block_for(key));
            let mut number = block.take().or(match direction {
                Direction::Forward => Some(holding.unwrap_or(0).max(blocks.start)),
                Direction::Backward => blocks.end.checked_sub(1).min(holding.or(Some(usize::MAX))),
            });
            while let Some(here) = number.filter(|here| blocks.contains(here)) {
                self.fetcher.fetch(reader, here, &blocks, scan)?;
                let key = key.filter(|_| holding == Some(here));
                let entries = reader
                    .parse(self.fetcher.block())
                    .and_then(|block| entries_within(&block, here, wanted, key, scan));
                self.unread = entries.map_err(|malformed| reader.damage(here, malformed))?;
                if !self.unread.is_empty() {
                    self.number = here;
                    return self.unpack(at);
                }
                number = next_to(here, direction);
            }
            if let Some(admission) = wanted.admission.filter(|_| is_first_seek) {
                reader.note_empty(&scan.range, admission);
            }
            table = next_to(at, direction);
        }
        self.at = usize::MAX;
        Ok(None)
    }

    /// Moves to the nearest of the block's unread entries, and unpacks some more with it.
    fn unpack(&mut self, table: usize) -> Result<Option<Peek>> {
        let Some(reader) = self.tables.table(table) else { return Ok(None) };
        let (count, unread) = (self.batch_entries.min(self.unread.len()), &mut self.unread);
        self.batch_entries = (self.batch_entries + count).min(Unpacked::MAX_ENTRIES);
        let entries = match self.scan.direction {
            Direction::Forward => {
                (self.at, unread.start) = (0, unread.start + count);
                unread.start - count..unread.start
            }
            Direction::Backward => {
                (self.at, unread.end) = (count - 1, unread.end - count);
                unread.end..unread.end + count
            }
        };
        let omitted = |out: &mut _| reader.index().spell_separator(self.number, out);
        let block = reader.parse(self.fetcher.block());
        let loaded = block.and_then(|block| self.batch.load(&block, entries, omitted));
        loaded.map_err(|malformed| reader.damage(self.number, malformed))?;
        Ok(self.batch.peek(self.at))
    }

    #[inline(never)]
    fn leave_batch(&mut self) -> Result<Option<Peek>> {
        let Some(Wanted { table, .. }) = self.wanted else { return Ok(None) };
        if !self.unread.is_empty() {
            return self.unpack(table);
        }
        // Before block 0 lies a block that no table has.
        let next = next_to(self.number, self.scan.direction).unwrap_or(usize::MAX);
        self.land(Some(table), Some(next), None)
    }
}

/// The entries of block `number` that lie within the scan's range, and not before `key`.
#[inline]
fn entries_within(
    block: &Block<'_>,
    number: usize,
    wanted: Wanted,
    key: Option<&[u8]>,
    scan: &Scan,
) -> Result<Range<usize>, Malformed> {
    let start = Some(&scan.range.start[..]).filter(|_| number == wanted.start);
    let end = scan.range.end.key().filter(|_| number == wanted.end);
    let (start, end) = match scan.direction {
        Direction::Forward => (key.or(start), end),
        Direction::Backward => (start, key.or(end)),
    };
    let count_below = |key: Option<_>, or| key.map_or(Ok(or), |key| block.count_below(key));
    Ok(count_below(start, 0)?..count_below(end, block.count())?)
}

impl Cursor for TableCursor {
    fn seek(&mut self, key: Option<&[u8]>) -> Result<Option<Peek>> {
        let is_past_end = key.is_none() && self.scan.direction == Direction::Forward;
        let table = self.tables.first_for(key, self.scan.direction).filter(|_| !is_past_end);
        self.batch_entries = FIRST_BATCH_ENTRIES[usize::from(self.fetcher.is_minor)];
        self.land(table, None, key)
    }

    fn advance(&mut self) -> Result<Option<Peek>> {
        self.at = next_to(self.at, self.scan.direction).unwrap_or(usize::MAX);
        match self.batch.peek(self.at) {
            None => self.leave_batch(),
            next => Ok(next),
        }
    }

    fn entry(&self) -> Option<Entry<'_>> {
        self.batch.entry(self.at)
    }

    fn owned_entry(&self) -> Option<(Bytes, Bytes)> {
        self.batch.owned_entry(self.at)
    }

    fn next_value_below(&mut self, limit: u64) -> Option<(Bytes, Bytes)> {
        let next = self.batch.peek(self.at + 1);
        next.filter(|next| next.head < limit && next.kind == Kind::Value)?;
        self.at += 1;
        self.batch.owned_entry(self.at)
    }
}
