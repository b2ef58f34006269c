//! One step of a merge.
//!
//! Invariant: the keys below the floor are in the output run, which lies just beneath the inputs,
//! and the keys from the floor on are in the inputs. Each key is on one side only, so the tree
//! reads right after every step, and the manifest is all that is needed to go on.
//!
//! ```text
//!                        floor
//! input     · · · · · · ·[··|─────]  [──────]       · is used up
//! input     · · · · [·······|──]  [─────────────]
//! output    [─────]  [─────]|
//! ```

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use super::pick::FANOUT;
use super::plan::Plan;
use crate::base::entry::{Entry, Time};
use crate::base::error::{Error, Result};
use crate::base::events::event;
use crate::base::key::End;
use crate::scan::{Merge, Scan};
use crate::table::MIN_ENTRY_BYTES;
use crate::tree::{BitAllocator, FilterPurpose, LAST_LEVEL, LiveTable, Run, RunWriter, Tree};
use crate::version::{Version, VersionSet};

/// A table that is less than half full is joined with its neighbours. One of this size is worth
/// its file all the same, if it is an eighth full, as what a memtable compresses to often is.
const WORTHWHILE_TABLE_BYTES: u64 = 2 << 20;
/// A step that writes little still ends, after passing so many times its size.
const PASSED_PER_WRITTEN: u64 = 8;

pub struct Step<'a> {
    pub versions: &'a VersionSet,
    pub version: &'a Version,
    pub tree: &'a Tree,
    pub plan: &'a Plan,
    pub now: Time,
    pub table_bytes: u64,
    pub step_bytes: u64,
}

/// The runs around those that are rewritten.
struct Place<'a> {
    newer: &'a [Arc<Run>],
    older: &'a [Arc<Run>],
    purpose: FilterPurpose,
}

impl Step<'_> {
    /// Takes the merge of `inputs` one step on. Returns the tree's runs, and the new floor.
    pub fn merge(&self, inputs: Range<usize>) -> Result<(Vec<Arc<Run>>, Option<Bytes>)> {
        let runs = &self.tree.runs;
        let (newer, mut older, mut inputs) =
            (&runs[..inputs.start], &runs[inputs.end..], runs[inputs].to_vec());
        let (floor, count) = (inputs[0].resume_key.clone(), inputs.len());
        let is_output = |run: &&Arc<Run>| {
            let end = run.tables.last().and_then(|last| last.range.end.key());
            run.resume_key.is_none()
                && end.zip(floor.as_deref()).is_some_and(|(end, floor)| end <= floor)
        };
        let mut output =
            older.first().filter(is_output).map_or(Vec::new(), |run| run.tables.clone());
        older = &older[usize::from(!output.is_empty())..];
        inputs
            .extend(output.pop_if(|last| self.is_small(last)).map(|last| Run::new(0, vec![last])));

        let purpose = FilterPurpose::Merge { saves_ahead: self.expects_smaller_runs() };
        let (written, end) =
            self.rewrite(&inputs, floor.as_deref(), Place { newer, older, purpose })?;
        output.extend(written);
        let floor = if let End::Before(key) = end { Some(key) } else { None };
        let left = inputs[..count].iter().filter(|_| floor.is_some());
        let left =
            left.map(|run| Run::with_resume_key(run.level, run.tables.clone(), floor.clone()));
        // Above a fresh run, even a merged one counts as fresh.
        let level = older
            .first()
            .map_or(LAST_LEVEL, |run| run.level.saturating_sub(1).max(run.level.min(1)));
        let runs = newer.iter().cloned().chain(left).chain([Run::new(level, output)]);
        Ok((runs.chain(older.iter().cloned()).collect(), floor))
    }

    /// Rewrites one table in its place. Returns the tree's runs.
    pub fn refit(&self, at: usize, table: usize) -> Result<Vec<Arc<Run>>> {
        let mut runs = self.tree.runs.clone();
        let mut tables = runs[at].tables.clone();
        let place = Place {
            newer: &runs[..at],
            older: &runs[at + 1..],
            purpose: FilterPurpose::FilterRewrite,
        };
        let whole = Self { step_bytes: u64::MAX, ..*self };
        let (written, _) =
            whole.rewrite(&[Run::new(0, vec![tables[table].clone()])], None, place)?;
        tables.splice(table..=table, written);
        runs[at] = runs[at].with_tables(tables);
        Ok(runs)
    }

    /// Merges `inputs` until the step is full, at a key above `floor`. Says where it ended.
    fn rewrite(
        &self,
        inputs: &[Arc<Run>],
        floor: Option<&[u8]>,
        place: Place<'_>,
    ) -> Result<(Vec<Arc<LiveTable>>, End)> {
        let others = [place.newer, place.older].concat();
        let allocator = BitAllocator::new(
            self.version.totals().filter_entries,
            self.tree,
            self.versions.filter_cap(),
            others,
            place.purpose,
        );
        let mut writer = RunWriter::new(
            &self.versions.dir,
            &self.tree.keyspace,
            self.table_bytes,
            self.tree.sequence,
        )
        .with_allocator(allocator)
        .between(place.newer, place.older)
        .with_deletions(inputs.iter().flat_map(|run| run.deletions.ranges()));
        let mut spared = self.spared(inputs).into_iter().peekable();
        let sources = inputs.iter().map(|run| run.source(&Scan::BACKGROUND)).collect();
        let mut merge = Merge::start(&Scan::BACKGROUND, sources)?;
        let (mut written_bytes, mut passed_bytes) = (0, 0);
        while let Some(entry) = merge.entry() {
            if let Some((at, table)) = spared.next_if(|(_, table)| table.range.start <= entry.key) {
                if stands_alone(table, at, inputs, place.older)? {
                    writer.add_table(table)?;
                    merge.skip_to(table.range.end.key())?;
                }
                continue;
            }
            let is_new = floor.is_none_or(|floor| entry.key > floor);
            written_bytes += if is_new && writer.is_full_for(entry) { self.table_bytes } else { 0 };
            if written_bytes.max(passed_bytes / PASSED_PER_WRITTEN) >= self.step_bytes && is_new {
                let end = End::Before(Bytes::copy_from_slice(entry.key));
                return Ok((writer.finish(&end)?, end));
            }
            passed_bytes += (1 + entry.key.len() + entry.payload.len()) as u64;
            written_bytes += self.carry(entry, &mut writer, place.older)?;
            merge.advance()?;
        }
        Ok((writer.finish(&End::Open)?, End::Open))
    }

    /// Flushes gather above a tree that is far larger than they are, unless it is being finished.
    fn expects_smaller_runs(&self) -> bool {
        let tree_bytes: f64 = self.tree.runs.iter().map(|run| run.unmerged_bytes()).sum();
        let flush_bytes = self.versions.config.memtable_bytes as f64;
        !self.plan.is_asked_for() && tree_bytes > FANOUT * flush_bytes
    }

    /// Writes what must remain of `entry`, and returns the bytes of any large value that it moved.
    #[inline]
    fn carry(&self, entry: Entry<'_>, writer: &mut RunWriter, older: &[Arc<Run>]) -> Result<u64> {
        let Some(body) = entry.live_value(|| self.now) else {
            if let Some(expiry) = entry.expiry() {
                self.versions.config.clock.note_purged(expiry);
            }
            // A deletion has done its work once nothing older is left for it to hide.
            if older.iter().any(|run| run.may_have(entry.key)) {
                writer.add(Entry::tombstone(entry.key))?;
            }
            return Ok(0);
        };
        if !entry.kind.is_pointer() {
            return writer.add(entry).map(|()| 0);
        }
        let (pointer, file) = self.tree.resolve(body)?;
        if self.plan.victims.contains(&pointer.file) && !file.is_damaged.load(Relaxed) {
            match writer.add_moved(entry, &file.values, pointer)? {
                Ok(()) => return Ok(pointer.stored_bytes),
                // That is an error for whoever reads this key, and no reason to stop all others.
                Err(error @ Error::Damaged { .. }) => {
                    event!(Error, "a file of values is left as it is: {error}");
                    file.is_damaged.store(true, Relaxed);
                }
                Err(error) => return Err(error),
            }
        }
        writer.add_kept(entry, file, pointer).map(|()| 0)
    }

    /// The tables that nothing in themselves calls for rewriting, in order, with their runs.
    fn spared<'r>(&self, inputs: &'r [Arc<Run>]) -> Vec<(usize, &'r Arc<LiveTable>)> {
        let tables = inputs
            .iter()
            .enumerate()
            .flat_map(|(at, run)| run.tables.iter().map(move |table| (at, table)));
        let mut spared: Vec<_> = tables
            .filter(|(at, table)| Some(&table.range.start) >= inputs[*at].resume_key.as_ref())
            .filter(|(_, table)| !self.is_small(table) && self.plan.spares(table, self.now))
            .collect();
        spared.sort_by_key(|(_, table)| &table.range.start);
        spared
    }

    fn is_small(&self, table: &LiveTable) -> bool {
        let least_bytes = WORTHWHILE_TABLE_BYTES.clamp(self.table_bytes / 8, self.table_bytes / 2);
        table.merge_bytes().max(table.entries() * MIN_ENTRY_BYTES) < least_bytes
    }
}

/// Whether the other inputs have nothing that must go into the range of `table`, of input `at`.
fn stands_alone(
    table: &LiveTable,
    at: usize,
    inputs: &[Arc<Run>],
    older: &[Arc<Run>],
) -> Result<bool> {
    let covers_older = older.iter().any(|run| run.overlaps(&table.range));
    for (other, run) in inputs.iter().enumerate().filter(|(other, _)| *other != at) {
        let deletion_matters = (other < at || covers_older) && run.deletions.overlap(&table.range);
        if deletion_matters || run.has_entry_in(&table.range)? {
            return Ok(false);
        }
    }
    Ok(true)
}
