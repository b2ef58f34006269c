//! Walks the tables of one sorted run, one after the other.

use std::sync::Arc;

use bytes::Bytes;

use super::block_cursor::{BlockCursor, StartAt, TableSpan, next_index};
use super::reader::TableReader;
use crate::base::entry::Entry;
use crate::base::error::Result;
use crate::scan::{Cursor, Direction, Peek, Scan};

/// Tables in key order, whose ranges do not overlap.
pub trait SortedTables: Send + Sync {
    /// The table at this place in the order, if there is one.
    fn table(&self, at: usize) -> Option<&TableReader>;
    /// The first table that a walk from `key` can find anything in, as for [`Cursor::seek`].
    fn first_for(&self, key: Option<&[u8]>, direction: Direction) -> Option<usize>;
}

/// A lone table is a run of one.
impl SortedTables for TableReader {
    fn table(&self, at: usize) -> Option<&TableReader> {
        if at == 0 { Some(self) } else { None }
    }

    fn first_for(&self, _: Option<&[u8]>, _: Direction) -> Option<usize> {
        Some(0)
    }
}

/// Why a cursor looks for an entry beyond its present block.
#[derive(Clone, Copy)]
enum CursorMove<'a> {
    /// It seeks the origin of the scan's range.
    SeekOrigin,
    /// It seeks a key further on, as for [`Cursor::seek`].
    Seek(Option<&'a [u8]>),
    /// It has used up a block, and goes on to the one with this number.
    NextBlock(usize),
}

/// A cursor over the entries that sorted tables have in a scan's range.
pub struct TableCursor {
    tables: Arc<dyn SortedTables>,
    scan: Scan,
    /// The table that the cursor is in, and where the scan's range lies in it.
    span: Option<TableSpan>,
    in_table: BlockCursor,
}

impl TableCursor {
    pub fn new(tables: Arc<dyn SortedTables>, scan: Scan) -> Self {
        Self { tables, scan, span: None, in_table: BlockCursor::default() }
    }

    /// A cursor, unless the tables can tell without a read that it would find nothing. Tables are
    /// minor if a short scan is likely to take only an entry or two from them.
    pub fn unless_empty(
        tables: &Arc<impl SortedTables + 'static>,
        scan: &Scan,
        is_minor: bool,
    ) -> Option<Self> {
        let mut table = tables.first_for(scan.origin(), scan.direction)?;
        loop {
            let reader = tables.table(table)?;
            if !scan_reaches(scan, reader) {
                return None;
            }

            let span = TableSpan::of(table, reader, scan);
            if span.passed.is_some() {
                let mut cursor = Self::new(tables.clone(), scan.clone());
                // With the span kept, the first seek does not ask the filters again.
                cursor.span = Some(span);
                cursor.in_table.set_minor(is_minor);
                return Some(cursor);
            }
            table = next_index(table, scan.direction)?;
        }
    }

    /// Moves to the entry that `movement` leads to, looking in `first_table` and those after it.
    fn find_entry(
        &mut self,
        first_table: Option<usize>,
        movement: CursorMove<'_>,
    ) -> Result<Option<Peek>> {
        let scan = &self.scan;
        let mut start = match movement {
            CursorMove::SeekOrigin | CursorMove::Seek(None) => StartAt::Edge,
            CursorMove::Seek(Some(key)) => StartAt::Key(key),
            CursorMove::NextBlock(number) => StartAt::Block(number),
        };

        let mut next_table = first_table;
        while let Some(table) = next_table
            && let Some(reader) = self.tables.table(table)
        {
            let span = match self.span {
                Some(span) if span.table == table => span,
                _ if scan_reaches(scan, reader) => {
                    *self.span.insert(TableSpan::of(table, reader, scan))
                }
                _ => break,
            };
            if self.in_table.find_block(reader, scan, span, start)? {
                return self.in_table.load_batch(reader, scan.direction);
            }

            // Only a search of the whole range shows that a filter was wrong to let it through.
            if let CursorMove::SeekOrigin = movement
                && let Some(passed) = span.passed
            {
                reader.note_empty_range(&scan.range, passed);
            }

            if let StartAt::Block(_) = start {
                start = StartAt::Edge;
            }
            next_table = next_index(table, scan.direction);
        }

        self.in_table.end();
        Ok(None)
    }

    /// Moves to the entry after the present batch.
    #[inline(never)]
    fn leave_batch(&mut self) -> Result<Option<Peek>> {
        let Some(span) = self.span else { return Ok(None) };
        let direction = self.scan.direction;

        if self.in_table.has_undecoded_entries() {
            let Some(reader) = self.tables.table(span.table) else { return Ok(None) };
            return self.in_table.load_batch(reader, direction);
        }

        let next_block = self.in_table.next_block_number(direction);
        self.find_entry(Some(span.table), CursorMove::NextBlock(next_block))
    }
}

/// Whether the scan's range lasts until this table's entries begin.
fn scan_reaches(scan: &Scan, reader: &TableReader) -> bool {
    let Some(bounds) = &reader.properties().key_bounds else { return true };
    let nearest_key = match scan.direction {
        Direction::Forward => &bounds.first,
        Direction::Backward => &bounds.last,
    };
    scan.reaches(nearest_key)
}

impl Cursor for TableCursor {
    fn seek(&mut self, key: Option<&[u8]>) -> Result<Option<Peek>> {
        let direction = self.scan.direction;
        let is_past_all_keys = key.is_none() && direction == Direction::Forward;
        let first_table =
            if is_past_all_keys { None } else { self.tables.first_for(key, direction) };

        // The range confines every block, so its origin needs no search of its own.
        let movement =
            if key == self.scan.origin() { CursorMove::SeekOrigin } else { CursorMove::Seek(key) };
        self.in_table.reset_batch_size();
        self.find_entry(first_table, movement)
    }

    fn advance(&mut self) -> Result<Option<Peek>> {
        match self.in_table.advance_in_batch(self.scan.direction) {
            Some(next) => Ok(Some(next)),
            None => self.leave_batch(),
        }
    }

    fn entry(&self) -> Option<Entry<'_>> {
        self.in_table.entry()
    }

    fn owned_entry(&self) -> Option<(Bytes, Bytes)> {
        self.in_table.owned_entry()
    }

    fn next_value_below(&mut self, limit: u64) -> Option<(Bytes, Bytes)> {
        self.in_table.next_value_below(limit)
    }
}
