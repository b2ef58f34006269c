//! Keeps each level to its size.
//!
//! A settled tree has nearly all of its keys in the last level, because that wastes the fewest
//! reads for the filter memory. Holding that shape during a burst of writes would rewrite the
//! last level over and over, so while writes pour in the upper levels may swell, and are then
//! drained in large steps.

use std::ops::Range;

use super::job::Job;
use crate::tree::Config;
use crate::tree::run::Run;
use crate::tree::version::{LAST_LEVEL, Version};

/// How many times larger than the level above a level of a settled tree is.
const FANOUT: u64 = 16;
/// How many times its settled size a level may reach during a burst.
const BURST_SLACK: u64 = 8;
/// The runs in level 0 that make it due: when settling, and during a burst.
const SETTLED_RUNS: usize = 4;
const BURST_RUNS: usize = 12;
/// From here on, level 0 goes before the drain of another level.
const URGENT_RUNS: usize = 20;
/// Level 0 never has more. Flushes, and so writes, wait instead.
pub const MAX_RUNS: usize = 24;
/// About the most that one step of a drain rewrites, in tables.
const STEP_TABLES: u64 = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// Writes are pouring in: do only what keeps the tree from falling behind.
    Burst,
    /// Bring the tree into its best shape for reading.
    Settled,
}

/// A level that is being emptied into the next. It counts what is left to move, and not what is
/// in the level, so that it ends even while more arrives from above.
#[derive(Clone, Copy)]
pub struct Drain {
    level: usize,
    left_bytes: u64,
}

pub struct Levels<'a> {
    pub version: &'a Version,
    pub table_bytes: u64,
}

/// Whether no level is over its settled size.
pub fn is_settled(version: &Version, config: &Config) -> bool {
    let levels = Levels::measure(version, config);
    levels.level0_load() < SETTLED_RUNS && levels.start_drain(1).is_none()
}

impl<'a> Levels<'a> {
    pub fn measure(version: &'a Version, config: &Config) -> Self {
        Self { version, table_bytes: config.table_bytes() }
    }

    pub fn pick(&self, pace: Pace, drain: &mut Option<Drain>) -> Option<Job> {
        let (due_runs, slack) = match pace {
            Pace::Burst => (BURST_RUNS, BURST_SLACK),
            Pace::Settled => (SETTLED_RUNS, 1),
        };
        let load = self.level0_load();
        // Settling takes level 0 first, so that its keys go down with the drain that follows.
        let goes_first = if pace == Pace::Settled { due_runs } else { URGENT_RUNS };
        let is_swamped =
            (1..LAST_LEVEL).any(|level| self.bytes(level) > 2 * self.bytes(LAST_LEVEL));
        if load >= goes_first && !is_swamped {
            return Some(self.level0_job());
        }
        let is_under_way = |drain: &Drain| drain.left_bytes > 0 && self.bytes(drain.level) > 0;
        *drain = drain.filter(is_under_way).or_else(|| self.start_drain(slack));
        let Some(drain) = drain else { return (load >= due_runs).then(|| self.level0_job()) };
        let job = self.drain_step(*drain)?;
        drain.left_bytes = drain.left_bytes.saturating_sub(job.inputs[0].data_bytes);
        Some(job)
    }

    /// Level 0 must have a run.
    pub fn merge_level0(&self) -> Job {
        Job::merge_down(
            self.version,
            self.version.level0().to_vec(),
            self.first_level(),
            self.table_bytes,
        )
    }

    fn level0_job(&self) -> Job {
        let move_down =
            |run| Job::move_down(self.version, run, self.first_level(), self.table_bytes);
        self.version.level0().last().and_then(move_down).unwrap_or_else(|| self.merge_level0())
    }

    /// The level that takes what leaves level 0.
    fn first_level(&self) -> usize {
        let is_in_use =
            |&level: &usize| self.target_bytes(level) > 0 || self.version.level(level).is_some();
        (1..LAST_LEVEL).find(is_in_use).unwrap_or(LAST_LEVEL)
    }

    /// Its runs, or what its bytes come to in runs, since a bulk load is one run of any size.
    fn level0_load(&self) -> usize {
        let runs = self.version.level0();
        let bytes: u64 = runs.iter().map(|run| run.data_bytes).sum();
        runs.len().max((bytes / (2 * self.table_bytes)) as usize)
    }

    fn bytes(&self, level: usize) -> u64 {
        self.version.level(level).map_or(0, |run| run.data_bytes)
    }

    /// Sizes follow from the last level's. A level too small for one table is not used.
    fn target_bytes(&self, level: usize) -> u64 {
        let bytes = self.bytes(LAST_LEVEL) / FANOUT.pow((LAST_LEVEL - level) as u32);
        if bytes < self.table_bytes { 0 } else { bytes }
    }

    fn start_drain(&self, slack: u64) -> Option<Drain> {
        let is_due = |&level: &usize| {
            // A level that has fallen out of use is emptied at any pace.
            self.version
                .level(level)
                .is_some_and(|run| run.data_bytes >= slack * self.target_bytes(level))
        };
        let level = (1..LAST_LEVEL).find(is_due)?;
        // The fuller a level is, the less each of its bytes costs to merge, so the more go.
        let excess_bytes = self.bytes(level) - self.target_bytes(level);
        Some(Drain { level, left_bytes: (2 * excess_bytes + 1).min(self.bytes(level)) })
    }

    /// Takes the table that costs least to merge for its size, and neighbours along with it,
    /// which share the tables at the edges below.
    fn drain_step(&self, Drain { level, left_bytes }: Drain) -> Option<Job> {
        let run = self.version.level(level)?;
        let cost = |at: usize| {
            self.bytes_beneath(run, at..at + 1) as f64 / run.tables[at].data_bytes().max(1) as f64
        };
        let cheapest = (0..run.tables.len()).min_by(|&a, &b| cost(a).total_cmp(&cost(b)))?;
        let mut taken = cheapest..cheapest + 1;
        if let Some(job) =
            Job::move_down(self.version, &run.part(taken.clone()), level + 1, self.table_bytes)
        {
            return Some(job);
        }
        loop {
            let bytes: u64 = run.tables[taken.clone()].iter().map(|table| table.data_bytes()).sum();
            let wider = match taken.end < run.tables.len() {
                true => taken.start..taken.end + 1,
                false => taken.start.saturating_sub(1)..taken.end,
            };
            let is_too_large =
                bytes + self.bytes_beneath(run, wider.clone()) > STEP_TABLES * self.table_bytes;
            if wider == taken || is_too_large || bytes >= left_bytes {
                break;
            }
            taken = wider;
        }
        Some(Job::merge_down(self.version, vec![run.part(taken)], level + 1, self.table_bytes))
    }

    /// The bytes of the next level's tables that some of `run`'s tables overlap.
    fn bytes_beneath(&self, run: &Run, tables: Range<usize>) -> u64 {
        let Some(below) = self.version.level(run.level + 1) else { return 0 };
        let [first, last] =
            [tables.start, tables.end - 1].map(|at| below.overlapping(&run.tables[at].range));
        below.tables[first.start..last.end].iter().map(|table| table.data_bytes()).sum()
    }
}
