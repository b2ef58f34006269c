//! Leveled compaction: which tables to merge next, and merging them.

mod garbage;
mod job;
mod levels;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Tree;
use super::budget::{self, Allowance};
use super::directory::LiveTable;
use super::run_writer::RunWriter;
use super::version::{Edit, LAST_LEVEL, Place, Version};
use crate::entry::{Entry, Time};
use crate::error::{Error, Result};
use crate::key::KeyRange;
use crate::scan::{Merge, Scan};
use job::{Action, Job};
use levels::{Drain, Levels};

pub use levels::{Pace, is_settled};

/// The right to compact a tree. Its owner keeps it to one, so that jobs cannot conflict.
#[derive(Default)]
pub struct Compactor {
    drain: Option<Drain>,
}

impl Compactor {
    /// Whether level 0 is so far behind that it must be compacted before it gets another run.
    pub fn is_overdue(tree: &Tree) -> bool {
        tree.view().version.level0().len() >= levels::MAX_RUNS
    }

    /// Runs the most pressing job, and says whether there was one. Fails with
    /// [`Error::Closed`] soon after `cancel` is set.
    pub fn step(&mut self, tree: &Tree, pace: Pace, cancel: &AtomicBool) -> Result<bool> {
        let (version, now) = (tree.version(), tree.config.clock.now());
        let levels = Levels::measure(&version, &tree.config);
        let refit = || {
            let wanted = pace == Pace::Settled && tree.filter_cap().is_none();
            wanted.then(|| budget::overspender(&version).map(Job::refit)).flatten()
        };
        let job = garbage::discard_covered(&version)
            .or_else(|| levels.pick(pace, &mut self.drain))
            .or_else(|| garbage::pick(&levels, pace, now))
            .or_else(refit);
        job.map_or(Ok(false), |job| run(tree, &version, job, now, cancel).map(|()| true))
    }

    /// Merges all tables into one run.
    pub fn merge_all(&mut self, tree: &Tree, cancel: &AtomicBool) -> Result<()> {
        let version = tree.version();
        if version.runs.is_empty() {
            return Ok(());
        }
        let job = Job {
            inputs: version.runs.clone(),
            place: Place::Level(LAST_LEVEL),
            action: Action::Merge,
        };
        run(tree, &version, job, tree.config.clock.now(), cancel)
    }
}

fn run(tree: &Tree, version: &Version, job: Job, now: Time, cancel: &AtomicBool) -> Result<()> {
    let removed: Vec<_> = job.inputs.iter().flat_map(|run| run.tables.iter().cloned()).collect();
    let added = match job.action {
        Action::Discard => Vec::new(),
        Action::Move => removed.clone(),
        Action::Merge | Action::Refit => merge(tree, version, &job, &removed, now, cancel)?,
    };
    let [before, after] = [&removed, &added].map(|tables| {
        let bytes: u64 = tables.iter().map(|table| table.reader.file.size).sum();
        format!("{} tables of {bytes} bytes", tables.len())
    });
    tree.install(Edit { removed, added, place: job.place }, None)?;
    tree.dir.storage.tally.local().compactions.add(1);
    log::info!(
        "compaction from level {}: {:?} {before}, leaving {after}",
        job.inputs[0].level,
        job.action
    );
    Ok(())
}

fn merge(
    tree: &Tree,
    version: &Version,
    job: &Job,
    inputs: &[Arc<LiveTable>],
    now: Time,
    cancel: &AtomicBool,
) -> Result<Vec<Arc<LiveTable>>> {
    let others =
        version.edited(&Edit { removed: inputs.to_vec(), added: Vec::new(), place: job.place });
    let (newer, older) = version.around(job.place);
    // A deletion has done its work once nothing older is left for it to hide.
    let hides_something = |range: &KeyRange| older.iter().any(|run| run.overlaps(range));
    let deletions =
        job.inputs.iter().flat_map(|run| run.deletions.ranges()).filter(hides_something);
    let is_refit = job.action == Action::Refit;
    let allowance =
        Allowance::for_merge(tree.config.policy, tree.filter_cap(), version, others, is_refit);
    let mut writer = RunWriter::new(&tree.dir, &tree.config, version.epoch)
        .with_allowance(allowance)
        .beneath(newer)
        .with_deletions(deletions);

    let sources = job.inputs.iter().map(|run| run.source(&Scan::UPKEEP)).collect();
    let mut merge = Merge::start(&Scan::UPKEEP, sources)?;
    while let Some(entry) = merge.entry() {
        if cancel.load(Relaxed) {
            return Err(Error::Closed);
        }
        if entry.live_value(|| now).is_some() {
            writer.add(entry)?;
        } else if older.iter().any(|run| run.find(entry.key).is_some()) {
            writer.add(Entry::tombstone(entry.key))?;
        }
        merge.advance()?;
    }
    writer.finish()
}
