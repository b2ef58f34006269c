//! The lookup of many keys where a read is slow and any number can be under way at once.
//!
//! It goes in rounds. Each key goes down the runs until it needs a block, and then all those
//! blocks are read together. So only a false positive adds a round, however many runs there are.

use bytes::Bytes;

use crate::base::entry::Record;
use crate::base::error::Result;
use crate::filter::KeyHash;
use crate::table::{FilterAnswer, KeySearch};
use crate::tree::lsm_tree::{Filters, Tree};

/// Bounds the blocks that are in memory at a time.
const MAX_READS_AT_ONCE: usize = 1024;

pub struct Descent<'a> {
    pub key: &'a [u8],
    pub hash: KeyHash,
    /// Its place among the keys asked for.
    pub index: usize,
    pub is_sampled: bool,
    /// The run to ask next.
    pub run: usize,
}

/// A descent that needs a block of its present run.
struct Waiting<'a> {
    descent: Descent<'a>,
    table: usize,
    block: usize,
    filter_answer: FilterAnswer,
    record: Option<Record>,
}

type Found = Vec<(usize, Record)>;

impl Tree {
    /// Adds to `found` the newest record of each key that has one.
    pub fn descend_together(
        &self,
        filters: &Filters,
        mut descents: Vec<Descent<'_>>,
        found: &mut Found,
    ) -> Result<()> {
        while !descents.is_empty() {
            let mut waiting = Vec::new();
            for descent in descents.drain(..) {
                waiting.extend(self.descend(filters, descent, found)?);
            }
            self.read_together(&mut waiting)?;
            descents.extend(waiting.into_iter().filter_map(|read| self.leave_run(read, found)));
        }
        Ok(())
    }

    /// Goes as far as it can without a read.
    fn descend<'a>(
        &self,
        filters: &Filters,
        mut descent: Descent<'a>,
        found: &mut Found,
    ) -> Result<Option<Waiting<'a>>> {
        let Descent { key, hash, .. } = descent;
        while let Some(run) = self.runs.get(descent.run) {
            let Some(table) = run.find(key) else {
                descent.run += 1;
                continue;
            };
            let (reader, filter) = (&run.tables[table].reader, &filters.by_run[descent.run][table]);
            let filter_answer = filter.ask_counted(key, hash, self.counters.local());
            let mut step = Waiting { descent, table, block: 0, filter_answer, record: None };
            if reader.needs_read(key, hash, filter_answer) {
                step.block = reader.index().block_for(key);
                if !reader.search_cache(step.block, [KeySearch { key, found: &mut step.record }])? {
                    return Ok(Some(step));
                }
            }
            let Some(next) = self.leave_run(step, found) else { break };
            descent = next;
        }
        Ok(None)
    }

    /// Returns the descent, unless this run has ended it.
    fn leave_run<'a>(&self, step: Waiting<'a>, found: &mut Found) -> Option<Descent<'a>> {
        let Waiting { descent, table, filter_answer, record, .. } = step;
        let Descent { key, hash, index, is_sampled, run } = descent;
        let missed = || {
            self.runs[run].tables[table].reader.note_miss(key, hash, filter_answer);
            self.runs[run].note_miss(table, key, is_sampled)
        };
        let ended = record.or_else(missed).map(|record| found.push((index, record)));
        ended.is_none().then_some(Descent { run: run + 1, ..descent })
    }

    fn read_together(&self, waiting: &mut [Waiting<'_>]) -> Result<()> {
        let place = |step: &Waiting<'_>| (step.descent.run, step.table, step.block);
        waiting.sort_unstable_by_key(place);
        let mut by_block: Vec<_> = waiting.chunk_by_mut(|a, b| place(a) == place(b)).collect();
        for batch in by_block.chunks_mut(MAX_READS_AT_ONCE) {
            let start = |sharing: &&mut [Waiting<'_>]| {
                let (run, table, block) = place(&sharing[0]);
                let reader = &self.runs[run].tables[table].reader;
                (reader, block, reader.file.start_read(reader.block_extent(block)))
            };
            let started: Vec<_> = batch.iter().map(start).collect();
            for (sharing, (reader, block, finish)) in batch.iter_mut().zip(started) {
                let searches = sharing
                    .iter_mut()
                    .map(|step| KeySearch { key: step.descent.key, found: &mut step.record });
                reader.search_stored(block, &finish()?, searches)?;
            }
        }
        Ok(())
    }

    /// Puts in the place of each pointer the value that it leads to, all read together.
    pub fn follow_together<'a>(&self, pointers: impl Iterator<Item = &'a mut Bytes>) -> Result<()> {
        let start = |place: &'a mut Bytes| {
            let (pointer, file) = self.resolve(place)?;
            Ok((place, file.values.start_get(pointer)?))
        };
        for (place, finish) in pointers.map(start).collect::<Result<Vec<_>>>()? {
            *place = finish()?;
        }
        Ok(())
    }
}
