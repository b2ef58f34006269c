//! One lookup, told step by step.

use std::path::PathBuf;

use bytes::Bytes;

use super::keyspace::Keyspace;
use crate::base::entry::Time;
use crate::base::error::Result;
use crate::memtable::Wanted;
use crate::table::FilterAnswer;
use crate::tree::Probe;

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

pub(super) fn explain(keyspace: &Keyspace, key: &[u8]) -> Result<Explanation> {
    let (view, now) = (keyspace.engine.versions.view().clone(), keyspace.now());
    let tree = view.version.tree(&keyspace.id)?;
    let counters = tree.counters.local();
    let recalls = &counters.false_positive_cache_hits;
    let counts = || (counters.disk_reads.get(), counters.cache_hits.get(), recalls.get());
    let (mut steps, mut before) = (Vec::new(), counts());
    let record = view.get(tree, key, None, Wanted::Value, |probe| {
        let (disk_reads, cache_hits) = (counts().0 - before.0, counts().1 - before.1);
        let remembered = counts().2 > before.2;
        before = counts();
        let step = Step {
            table: None,
            level: None,
            outcome: outcome(&probe, now),
            disk_reads,
            cache_hits,
            remembered,
        };
        let Some(run) = probe.run else { return steps.push(step) };
        let passed = Step {
            outcome: Outcome::OutsideKeyRange,
            disk_reads: 0,
            cache_hits: 0,
            remembered: false,
            ..step.clone()
        };
        steps.extend(run.tables.iter().enumerate().map(|(at, table)| Step {
            table: Some(table.reader.path().to_owned()),
            level: Some(run.level),
            ..*if probe.table == Some(at) { &step } else { &passed }
        }));
    })?;
    let pointer = record
        .clone()
        .filter(|record| record.is_pointer())
        .and_then(|record| record.into_live_value(|| now));
    let file = pointer.map(|pointer| tree.resolve(&pointer)).transpose()?;
    let value = tree.value_in(record, Wanted::Value, || now)?;
    let value_file = file.map(|(_, file)| (file.values.file.path.clone(), counts().0 - before.0));
    Ok(Explanation { value, steps, value_file })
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
