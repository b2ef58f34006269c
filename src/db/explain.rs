//! One lookup, told step by step.

use std::path::PathBuf;

use bytes::Bytes;

use super::keyspace::Keyspace;
use crate::base::entry::Time;
use crate::base::error::Result;
use crate::memtable::Wanted;
use crate::table::FilterAnswer;
use crate::tree::{Probe, Tree};

/// How a lookup went, from [`Db::explain`](crate::Db::explain).
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let db = skipstone::Db::open(&dir)?;
/// db.put("a", "1")?;
/// db.put("z", "26")?;
/// db.flush()?;
/// let last = db.explain("m")?.steps.pop().unwrap();
/// assert_eq!((last.outcome, last.disk_reads), (skipstone::Outcome::Skipped, 0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explanation {
    /// What [`Db::get`](crate::Db::get) would have returned.
    pub value: Option<Bytes>,
    /// Each memtable, then each table of each sorted run, newest first, until the search ended.
    pub steps: Vec<Step>,
    /// The file that a large value then came from, and the read calls that this took.
    pub value_file: Option<(PathBuf, u64)>,
}

/// What one memtable or table did for a lookup.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// The table's file, or `None` for a memtable.
    pub table: Option<PathBuf>,
    /// The table's level, or `None` for a memtable.
    pub level: Option<usize>,
    /// What came of it.
    pub outcome: Outcome,
    /// The read calls that it took.
    pub disk_reads: u64,
    /// The blocks that it took from the cache.
    pub cache_hits: u64,
    /// Whether it was a false positive that the store remembered, and so took no block at all.
    pub remembered: bool,
}

/// What came of one step of a lookup.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The key lies outside the table's key range.
    OutsideKeyRange,
    /// The table's filter said "absent".
    Skipped,
    /// The table's filter said "maybe", but the key was not there.
    FalsePositive,
    /// The key was not in this memtable, or in this table, which has no filter in memory.
    Absent,
    /// The key is deleted here, alone or with a range.
    Deleted,
    /// The key's value is here, and has expired.
    Expired,
    /// The key's value is here.
    Found,
}

/// The counters that a lookup moves.
#[derive(Clone, Copy)]
struct ReadCounts {
    disk_reads: u64,
    cache_hits: u64,
    false_positive_cache_hits: u64,
}

impl ReadCounts {
    /// What this thread has counted in `tree` so far.
    fn of(tree: &Tree) -> Self {
        let counters = tree.counters.local();
        Self {
            disk_reads: counters.disk_reads.get(),
            cache_hits: counters.cache_hits.get(),
            false_positive_cache_hits: counters.false_positive_cache_hits.get(),
        }
    }
}

/// Looks `key` up as a get does. A step's cost is the change of the counters across it.
pub(super) fn explain(keyspace: &Keyspace, key: &[u8]) -> Result<Explanation> {
    let view = keyspace.engine.versions.view().clone();
    let now = keyspace.now();
    let tree = view.version.tree(&keyspace.id)?;

    let mut steps = Vec::new();
    let mut before = ReadCounts::of(tree);
    let record = view.get(tree, key, None, Wanted::Value, |probe| {
        let after = ReadCounts::of(tree);
        let step = Step {
            table: None,
            level: None,
            outcome: outcome(&probe, now),
            disk_reads: after.disk_reads - before.disk_reads,
            cache_hits: after.cache_hits - before.cache_hits,
            remembered: after.false_positive_cache_hits > before.false_positive_cache_hits,
        };
        push_steps(&mut steps, &probe, step);
        before = after;
    })?;

    let mut value_path = None;
    if let Some(record) = &record
        && record.is_pointer()
        && let Some(pointer) = record.clone().into_live_value(|| now)
    {
        let (_, file) = tree.resolve(&pointer)?;
        value_path = Some(file.values.file.path.clone());
    }

    let value = tree.value_in(record, Wanted::Value, || now)?;
    let value_reads = ReadCounts::of(tree).disk_reads - before.disk_reads;
    let value_file = value_path.map(|path| (path, value_reads));
    Ok(Explanation { value, steps, value_file })
}

/// Adds one step for a memtable, or one for each table of a run. `asked` is the step of the
/// memtable or table that the probe asked.
fn push_steps(steps: &mut Vec<Step>, probe: &Probe<'_>, asked: Step) {
    let Some(run) = probe.run else {
        steps.push(asked);
        return;
    };

    let passed = Step {
        table: None,
        level: None,
        outcome: Outcome::OutsideKeyRange,
        disk_reads: 0,
        cache_hits: 0,
        remembered: false,
    };
    for (index, table) in run.tables.iter().enumerate() {
        let mut step = if probe.table == Some(index) { asked.clone() } else { passed.clone() };
        step.table = Some(table.reader.path().to_owned());
        step.level = Some(run.level);
        steps.push(step);
    }
}

fn outcome(probe: &Probe<'_>, now: Time) -> Outcome {
    match (probe.record, probe.filter_answer) {
        (Some(record), _) if record.is_deletion() => Outcome::Deleted,
        (Some(record), _) if record.clone().into_live_value(|| now).is_none() => Outcome::Expired,
        (Some(_), _) => Outcome::Found,
        (None, FilterAnswer::Absent) => Outcome::Skipped,
        (None, FilterAnswer::Maybe) => Outcome::FalsePositive,
        (None, FilterAnswer::NoFilter) => Outcome::Absent,
    }
}
