//! Writes sorted entries and range deletions as the tables of one run.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;

use super::Config;
use super::budget::Allowance;
use super::directory::{Directory, LiveTable, Tenure};
use super::run::Run;
use crate::entry::Entry;
use crate::error::Result;
use crate::key::{End, KeyRange};
use crate::memtable::{Memtable, Moment};
use crate::scan::{Merge, Scan};
use crate::table::{Builder, FilterBits, Lineage};

/// Its tables' files are removed again unless they are put into a tree, or marked as wanted.
pub struct RunWriter {
    dir: Arc<Directory>,
    config: Config,
    epoch: u64,
    /// Without one, every table gets the policy's bits per key.
    allowance: Option<Allowance>,
    newer_runs: Vec<Arc<Run>>,
    /// Those not yet written, in order.
    deletions: VecDeque<KeyRange>,
    open: Option<(Builder, Tenure)>,
    finished: Vec<Arc<LiveTable>>,
}

impl RunWriter {
    pub fn new(dir: &Arc<Directory>, config: &Config, epoch: u64) -> Self {
        let (allowance, newer_runs, deletions, open, finished) = Default::default();
        Self {
            dir: dir.clone(),
            config: config.clone(),
            epoch,
            allowance,
            newer_runs,
            deletions,
            open,
            finished,
        }
    }

    pub(super) fn with_allowance(self, allowance: Allowance) -> Self {
        Self { allowance: Some(allowance), ..self }
    }

    /// Names the runs that will stay above this one.
    pub(super) fn beneath(self, newer_runs: &[Arc<Run>]) -> Self {
        Self { newer_runs: newer_runs.to_vec(), ..self }
    }

    /// Gives the run range deletions, which hide older runs' entries but none of its own.
    pub fn with_deletions(self, deletions: impl IntoIterator<Item = KeyRange>) -> Self {
        Self { deletions: KeyRange::union(deletions).into(), ..self }
    }

    /// Whether a user's entry is within the limits and above every key so far.
    #[inline]
    pub fn check(&self, key: &[u8], value: &[u8]) -> Result<()> {
        match &self.open {
            Some((builder, _)) => builder.check(key, value),
            None => crate::key::check_sizes(key, value),
        }
    }

    /// Adds an entry whose key is above every key so far.
    #[inline]
    pub fn add(&mut self, entry: Entry<'_>) -> Result<()> {
        match &mut self.open {
            Some((builder, _)) if !builder.is_full_for(entry, self.config.table_bytes()) => {
                builder.add(entry)
            }
            _ => self.add_to_next_table(entry),
        }
    }

    pub fn finish(mut self) -> Result<Vec<Arc<LiveTable>>> {
        if self.open.is_none() && !self.deletions.is_empty() {
            self.open = Some(self.dir.create_table(&self.config)?);
        }
        self.finish_table(End::Open)?;
        Ok(self.finished)
    }

    /// Writes what `memtables`, newest first, held at the moments given.
    pub fn write_memtables<'a>(
        self,
        memtables: impl IntoIterator<Item = (&'a Memtable, Moment)>,
    ) -> Result<Vec<Arc<LiveTable>>> {
        let source = |(memtable, moment): (&Memtable, _)| memtable.source(&moment, &Scan::UPKEEP);
        let sources: Vec<_> = memtables.into_iter().map(source).collect();
        let mut this =
            self.with_deletions(sources.iter().flat_map(|source| source.deletions.ranges()));
        let mut merge = Merge::start(&Scan::UPKEEP, sources)?;
        while let Some(entry) = merge.entry() {
            this.add(entry)?;
            merge.advance()?;
        }
        this.finish()
    }

    #[cold]
    fn add_to_next_table(&mut self, entry: Entry<'_>) -> Result<()> {
        self.finish_table(End::Before(Bytes::copy_from_slice(entry.key)))?;
        self.open.insert(self.dir.create_table(&self.config)?).0.add(entry)
    }

    /// Finishes the open table, if any, with the deletions that come before `end`.
    fn finish_table(&mut self, end: End) -> Result<()> {
        let Some((builder, tenure)) = self.open.take() else { return Ok(()) };
        let deletions = self.take_deletions(&end);
        let range = KeyRange::spanning(builder.key_range().iter().chain(&deletions))
            .unwrap_or(KeyRange::ALL);
        let bits = match &mut self.allowance {
            Some(allowance) => allowance.grant(&range, builder.entries(), builder.filter_entries()),
            None => FilterBits::exactly(self.config.policy.bits_per_key),
        };
        let newer = self.newer_runs.iter().flat_map(|run| &run.tables[run.overlapping(&range)]);
        let lineage =
            Lineage { epoch: self.epoch, shadowed_by: newer.map(|table| table.number()).collect() };
        builder.finish(&deletions, bits, lineage)?;
        self.finished.push(self.dir.open_new_table(tenure)?);
        Ok(())
    }

    fn take_deletions(&mut self, end: &End) -> Vec<KeyRange> {
        let count = self.deletions.partition_point(|range| end.is_after(&range.start));
        let mut taken: Vec<_> = self.deletions.drain(..count).collect();
        if let (Some(last), End::Before(cut)) = (taken.last_mut(), end)
            && last.end > *end
        {
            let end = std::mem::replace(&mut last.end, end.clone());
            self.deletions.push_front(KeyRange { start: cut.clone(), end });
        }
        taken
    }
}
