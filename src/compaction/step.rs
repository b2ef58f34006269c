//! One step of a merge.
//!
//! Invariant: the keys below the resume key are in the output run, which lies just beneath the
//! inputs, and the keys from there on are in the inputs. Each key is on one side only, so the tree
//! reads right after every step, and the manifest is all that is needed to go on.
//!
//! ```text
//!                     resume key
//! input     · · · · · · ·[··|─────]  [──────]       · is used up
//! input     · · · · [·······|──]  [─────────────]
//! output    [─────]  [─────]|
//! ```

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use super::default_policy::FANOUT;
use super::free_space::FreeSpace;
use super::plan::RewritePlan;
use crate::base::entry::{Entry, Time};
use crate::base::error::{Error, Result};
use crate::base::events::event;
use crate::base::key::End;
use crate::scan::{Merge, Scan};
use crate::table::MIN_ENTRY_BYTES;
use crate::tree::{
    BitAllocator, FilterPurpose, LAST_LEVEL, LiveTable, Run, RunWriter, TablePosition, Tree,
};
use crate::version::VersionSet;

/// A table under half the size of a flush's is joined with its neighbours. One of this size is
/// worth its file all the same, down to an eighth, since a memtable often compresses that far.
const WORTHWHILE_TABLE_BYTES: u64 = 2 << 20;
/// A step that writes little still ends, after passing so many times its size.
const PASSED_PER_WRITTEN: u64 = 8;

pub struct Step<'a> {
    versions: &'a VersionSet,
    tree: &'a Tree,
    plan: &'a RewritePlan,
    now: Time,
    /// The size of the tables that it writes.
    table_bytes: u64,
    /// A table below this size is rewritten, to join it with its neighbours.
    small_table_bytes: u64,
    /// About how much it writes.
    step_bytes: u64,
}

/// A tree after a step.
pub struct Merged {
    pub runs: Vec<Arc<Run>>,
    /// Where the merge goes on, unless it has ended.
    pub resume_key: Option<Bytes>,
}

/// Runs to rewrite, and the runs around them.
struct Rewrite<'a> {
    newer: &'a [Arc<Run>],
    inputs: &'a [Arc<Run>],
    older: &'a [Arc<Run>],
    /// Where the last step ended. This one must end above it, or the merge would never do so.
    resume_key: Option<&'a [u8]>,
    purpose: FilterPurpose,
}

struct Rewritten {
    tables: Vec<Arc<LiveTable>>,
    /// The inputs' keys from here on are left for the next step.
    end: End,
}

/// A table that is moved as it is, unless another input has something in its range.
struct MoveCandidate<'a> {
    input: usize,
    table: &'a Arc<LiveTable>,
}

impl<'a> Step<'a> {
    pub fn new(
        versions: &'a VersionSet,
        tree: &'a Tree,
        plan: &'a RewritePlan,
        space: &FreeSpace,
        now: Time,
    ) -> Self {
        let table_bytes = space.table_bytes_for(tree);
        let small_for_a_flush =
            WORTHWHILE_TABLE_BYTES.clamp(space.table_bytes / 8, space.table_bytes / 2);

        Self {
            versions,
            tree,
            plan,
            now,
            table_bytes,
            small_table_bytes: small_for_a_flush.max(table_bytes / 8),
            step_bytes: space.step_bytes(tree),
        }
    }

    /// Takes the merge of these `runs` one step on.
    pub fn merge(&self, runs: Range<usize>) -> Result<Merged> {
        let newer = &self.tree.runs[..runs.start];
        let merging = &self.tree.runs[runs.clone()];
        let mut older = &self.tree.runs[runs.end..];
        let last_resume_key = merging[0].resume_key.as_deref();

        // Earlier steps have left their output just beneath the inputs.
        let mut output = Vec::new();
        if let Some((run, rest)) = older.split_first()
            && last_resume_key.is_some_and(|key| is_output_below(run, key))
        {
            output = run.tables.clone();
            older = rest;
        }

        // If the last of those tables is small, this step writes it again with more.
        let mut inputs = merging.to_vec();
        if let Some(last) = output.pop_if(|last| self.is_small(last)) {
            inputs.push(Run::new(0, vec![last]));
        }

        let rewritten = self.rewrite(Rewrite {
            newer,
            inputs: &inputs,
            older,
            resume_key: last_resume_key,
            purpose: FilterPurpose::Merge { saves_ahead: self.expects_smaller_runs() },
        })?;
        output.extend(rewritten.tables);

        let mut runs = newer.to_vec();
        let mut resume_key = None;
        if let End::Before(key) = rewritten.end {
            for run in merging {
                runs.push(Run::with_resume_key(run.level, run.tables.clone(), Some(key.clone())));
            }
            resume_key = Some(key);
        }
        runs.push(Run::new(level_above(older), output));
        runs.extend_from_slice(older);
        Ok(Merged { runs, resume_key })
    }

    /// Rewrites one table in its place, and returns the tree's runs.
    pub fn rewrite_table(mut self, position: TablePosition) -> Result<Vec<Arc<Run>>> {
        let run = &self.tree.runs[position.run];
        self.step_bytes = u64::MAX;

        let rewritten = self.rewrite(Rewrite {
            newer: &self.tree.runs[..position.run],
            inputs: &[Run::new(0, vec![run.tables[position.table].clone()])],
            older: &self.tree.runs[position.run + 1..],
            resume_key: None,
            purpose: FilterPurpose::FilterRewrite,
        })?;

        let mut tables = run.tables.clone();
        tables.splice(position.table..=position.table, rewritten.tables);
        let mut runs = self.tree.runs.clone();
        runs[position.run] = run.with_tables(tables);
        Ok(runs)
    }

    /// Merges the inputs until they end or the step is full.
    fn rewrite(&self, rewrite: Rewrite<'_>) -> Result<Rewritten> {
        let Rewrite { inputs, older, resume_key, .. } = rewrite;
        let mut writer = self.start_writer(rewrite);
        let mut move_candidates = self.move_candidates(inputs).into_iter().peekable();

        let sources = inputs.iter().map(|run| run.source(&Scan::BACKGROUND)).collect();
        let mut merge = Merge::start(&Scan::BACKGROUND, sources)?;
        let mut written_bytes = 0;
        let mut passed_bytes = 0;

        while let Some(entry) = merge.entry() {
            if let Some(next) = move_candidates.next_if(|next| next.table.range.start <= entry.key)
            {
                if next.stands_alone(inputs, older)? {
                    writer.add_table(next.table)?;
                    merge.skip_to(next.table.range.end.key())?;
                }
                continue;
            }

            if resume_key.is_none_or(|key| entry.key > key) {
                if writer.is_full_for(entry) {
                    written_bytes += self.table_bytes;
                }
                if written_bytes.max(passed_bytes / PASSED_PER_WRITTEN) >= self.step_bytes {
                    let end = End::Before(Bytes::copy_from_slice(entry.key));
                    return Ok(Rewritten { tables: writer.finish(&end)?, end });
                }
            }

            passed_bytes += (1 + entry.key.len() + entry.payload.len()) as u64;
            written_bytes += self.write_entry(entry, &mut writer, older)?;
            merge.advance()?;
        }
        Ok(Rewritten { tables: writer.finish(&End::Open)?, end: End::Open })
    }

    fn start_writer(
        &self,
        Rewrite { newer, inputs, older, purpose, .. }: Rewrite<'_>,
    ) -> RunWriter {
        let allocator = BitAllocator::new(
            self.versions.view().version.totals().filter_entries,
            self.tree,
            self.versions.filter_cap(),
            [newer, older].concat(),
            purpose,
        );

        RunWriter::new(
            &self.versions.dir,
            &self.tree.keyspace,
            self.table_bytes,
            self.tree.sequence,
        )
        .with_allocator(allocator)
        .between(newer, older)
        .with_deletions(inputs.iter().flat_map(|run| run.deletions.ranges()))
    }

    /// Writes what must remain of `entry`, and returns the bytes of any large value that it moved.
    #[inline]
    fn write_entry(
        &self,
        entry: Entry<'_>,
        writer: &mut RunWriter,
        older: &[Arc<Run>],
    ) -> Result<u64> {
        match entry.live_value(|| self.now) {
            Some(pointer) if entry.kind.is_pointer() => {
                return self.write_pointer(entry, pointer, writer);
            }
            Some(_) => writer.add(entry)?,
            None => {
                if let Some(expiry) = entry.expiry() {
                    self.versions.config.clock.note_purged(expiry);
                }
                // A deletion has done its work once nothing older is left for it to hide.
                if older.iter().any(|run| run.may_have(entry.key)) {
                    writer.add(Entry::tombstone(entry.key))?;
                }
            }
        }
        Ok(0)
    }

    fn write_pointer(
        &self,
        entry: Entry<'_>,
        pointer: &[u8],
        writer: &mut RunWriter,
    ) -> Result<u64> {
        let (pointer, file) = self.tree.resolve(pointer)?;

        if self.plan.empties(file) {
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

        writer.add_kept(entry, file, pointer)?;
        Ok(0)
    }

    /// The tables that nothing in themselves calls for rewriting, in key order.
    fn move_candidates<'r>(&self, inputs: &'r [Arc<Run>]) -> Vec<MoveCandidate<'r>> {
        let mut candidates = Vec::new();
        for (input, run) in inputs.iter().enumerate() {
            for table in &run.tables {
                let is_whole = run.resume_key.as_ref().is_none_or(|key| *key <= table.range.start);
                if is_whole
                    && !self.is_small(table)
                    && self.plan.allows_trivial_move(table, self.now)
                {
                    candidates.push(MoveCandidate { input, table });
                }
            }
        }

        candidates.sort_by_key(|candidate| &candidate.table.range.start);
        candidates
    }

    fn is_small(&self, table: &LiveTable) -> bool {
        table.merge_bytes().max(table.entries() * MIN_ENTRY_BYTES) < self.small_table_bytes
    }

    /// Flushes gather above a tree that is far larger than they are, unless it is being finished.
    fn expects_smaller_runs(&self) -> bool {
        let tree_bytes: f64 = self.tree.runs.iter().map(|run| run.unmerged_bytes()).sum();
        let flush_bytes = self.versions.config.memtable_bytes as f64;
        !self.plan.is_manual() && tree_bytes > FANOUT * flush_bytes
    }
}

impl MoveCandidate<'_> {
    /// Whether the other inputs have nothing that must go into the table's range.
    fn stands_alone(&self, inputs: &[Arc<Run>], older: &[Arc<Run>]) -> Result<bool> {
        let range = &self.table.range;
        let covers_older_runs = older.iter().any(|run| run.overlaps(range));

        for (input, run) in inputs.iter().enumerate() {
            if input == self.input {
                continue;
            }
            let deletions_matter = input < self.input || covers_older_runs;
            if deletions_matter && run.deletions.overlap(range) || run.has_entry_in(range)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Whether `run` can be the output of a merge that has come to `resume_key`.
fn is_output_below(run: &Run, resume_key: &[u8]) -> bool {
    let end = run.tables.last().and_then(|last| last.range.end.key());
    run.resume_key.is_none() && end.is_some_and(|end| end <= resume_key)
}

/// The level of a merged run that lies on top of `older`.
fn level_above(older: &[Arc<Run>]) -> usize {
    match older.first().map(|run| run.level) {
        None => LAST_LEVEL,
        // Above a fresh run, even a merged one counts as fresh.
        Some(0) => 0,
        Some(level) => (level - 1).max(1),
    }
}
