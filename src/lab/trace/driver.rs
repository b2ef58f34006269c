//! Takes a trace's operations, and has every store play them.

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};

use super::operation::{Operation, OperationCounts};
use super::replica::{ENTRY_OVERHEAD_BYTES, Replica};
use super::results::TraceResults;
use super::round::{Round, Step};
use crate::base::key::check_sizes;
use crate::lab::report::{Report, phrases};
use crate::lab::setup::{ALL_KINDS, Experiment, MIN_MEMTABLE_BYTES, Stage};
use crate::lab::store::{MEMTABLES_PER_STORE, ROUND_LOOKUPS, ensure};
use crate::{Error, FilterPolicy, MAX_VALUE_BYTES, Result};

const DEFAULT_VALUE_BYTES: usize = 100;
/// The first round is long, to see whether the trace is short and so needs small memtables.
const FIRST_ROUND_OPERATIONS: usize = 500_000;
const MAX_ROUND_KEY_BYTES: usize = 32 << 20;
const LONG_TRACE_MEMTABLE_BYTES: usize = 4 << 20;

/// A replay under way, from [`Experiment::trace`]. Its memory is that of its stores, however
/// many operations it is given.
///
/// ```
/// use skipstone::lab::{Experiment, Keys, Operation};
///
/// # let scratch = tempfile::tempdir()?;
/// let keys = Keys::new(7);
/// let mut trace = Experiment::default().trace(&scratch)?;
/// for index in 0..600 {
///     trace.push(keys.present(index), Operation::Put(None))?;
///     trace.push(keys.absent(index), Operation::Get)?;
/// }
/// let reads = trace.finish()?.numbers("disk_reads");
/// assert!(reads[2] < reads[0] / 10.0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Trace {
    experiment: Experiment,
    scratch: PathBuf,
    /// The first is no filter.
    policies: Vec<FilterPolicy>,
    /// One for each policy, from the end of the first round on.
    replicas: Vec<Replica>,
    memtable_bytes: usize,
    /// The operations that have not been played yet.
    round: Round,
    counts: OperationCounts,
}

impl Experiment {
    /// Starts to replay operations of your own on empty stores: one with no filter, and one with
    /// each filter, by default of the three kinds.
    ///
    /// Values are made up. They have the size that [`value_bytes`](Self::value_bytes) gives, or
    /// else that their put gives, or else 100 bytes. Memtables have 4 MiB by default, or less if
    /// the trace ends within 500,000 operations, so that a short one reaches the disk too.
    pub fn trace(&self, scratch: impl AsRef<Path>) -> Result<Trace> {
        self.check_store_parameters()?;
        Ok(Trace {
            experiment: self.clone(),
            scratch: scratch.as_ref().into(),
            policies: self.baseline_and_policies(&ALL_KINDS),
            replicas: Vec::new(),
            memtable_bytes: self.memtable_bytes.unwrap_or(LONG_TRACE_MEMTABLE_BYTES),
            round: Round::default(),
            counts: OperationCounts::default(),
        })
    }
}

impl Trace {
    /// Adds the next operation. Operations are carried out in rounds, so an error other than
    /// [`Error::InvalidInput`] may be that of an earlier one, and ends the trace. It is an error
    /// if two stores give different answers.
    pub fn push(&mut self, key: impl AsRef<[u8]>, operation: Operation<'_>) -> Result<()> {
        let key = key.as_ref();
        check_sizes(key, b"")?;
        if let Operation::Scan { end: Some(end), .. } = operation {
            check_sizes(end, b"")?;
        }

        let operation = match operation {
            Operation::Put(given) => Operation::Put(Some(self.value_bytes(given)?)),
            Operation::GetOrPut(given) => Operation::GetOrPut(Some(self.value_bytes(given)?)),
            other => other,
        };
        self.counts.add(operation);
        self.round.push(key, operation);

        if self.is_round_full() {
            self.play_round(None)?;
        }
        Ok(())
    }

    /// Carries out what is left, removes the stores, and reports as [`Experiment::bench`] does.
    pub fn finish(mut self) -> Result<Report> {
        if self.counts.total() == 0 {
            return Err(Error::invalid("the trace has no operations"));
        }
        if self.is_first_round() && self.experiment.memtable_bytes.is_none() {
            self.memtable_bytes = memtable_bytes_for_short_trace(&self.round);
        }

        let experiment = self.experiment.clone();
        let steps = self.round.len() * self.policies.len();
        let stage = experiment.start_stage("Replaying", steps as u64);
        self.play_round(Some(&stage))?;

        let results = TraceResults {
            experiment: &experiment,
            counts: &self.counts,
            replicas: &self.replicas,
            memtable_bytes: self.memtable_bytes,
        };
        Ok(results.report())
    }

    /// The size of the value for a put, which may have `given` one.
    fn value_bytes(&self, given: Option<usize>) -> Result<usize> {
        let bytes = self.experiment.value_bytes.or(given).unwrap_or(DEFAULT_VALUE_BYTES);
        if bytes > MAX_VALUE_BYTES {
            return Err(Error::invalid(format!(
                "a value of {} bytes is over the limit of {}",
                phrases::count(bytes as u64),
                phrases::count(MAX_VALUE_BYTES as u64)
            )));
        }
        Ok(bytes)
    }

    fn is_first_round(&self) -> bool {
        self.replicas.is_empty()
    }

    fn is_round_full(&self) -> bool {
        let max_operations =
            if self.is_first_round() { FIRST_ROUND_OPERATIONS } else { ROUND_LOOKUPS as usize };
        self.round.len() >= max_operations || self.round.key_bytes() >= MAX_ROUND_KEY_BYTES
    }

    fn play_round(&mut self, stage: Option<&Stage<'_>>) -> Result<()> {
        // The round is taken out first, so that after a failure no store plays it twice.
        let mut round = std::mem::take(&mut self.round);

        self.create_missing_replicas()?;
        for replica in &mut self.replicas {
            replica.play(&round, stage)?;
        }
        self.check_answers_agree()?;

        // Its buffers are used again.
        round.clear();
        self.round = round;
        Ok(())
    }

    fn create_missing_replicas(&mut self) -> Result<()> {
        for &policy in &self.policies[self.replicas.len()..] {
            let replica =
                Replica::create(&self.experiment, &self.scratch, policy, self.memtable_bytes)?;
            self.replicas.push(replica);
        }
        Ok(())
    }

    fn check_answers_agree(&self) -> Result<()> {
        let baseline = self.replicas[0].answers;
        for replica in &self.replicas {
            let name = self.experiment.filter_name(replica.policy);
            let otherwise = format!("the filter {name} changed an answer");
            ensure(replica.answers == baseline, replica.path(), &otherwise)?;
        }
        Ok(())
    }
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trace").field("operations", &self.counts.total()).finish_non_exhaustive()
    }
}

/// For a trace that is all in `round`: a size that its writes fill many times over.
fn memtable_bytes_for_short_trace(round: &Round) -> usize {
    let share = written_bytes(round) / MEMTABLES_PER_STORE;
    share.clamp(MIN_MEMTABLE_BYTES as u64, LONG_TRACE_MEMTABLE_BYTES as u64) as usize
}

/// About how much of a memtable the writes of `round` would take.
fn written_bytes(round: &Round) -> u64 {
    let mut read_through_keys = HashSet::new();
    let mut total = 0;
    for Step { key, operation } in round.steps() {
        let value_bytes = match operation {
            Operation::Put(Some(bytes)) => bytes,
            Operation::GetOrPut(Some(bytes)) => {
                // Only the first for each key misses, and so writes.
                let is_first = read_through_keys.insert(key);
                if !is_first {
                    continue;
                }
                bytes
            }
            Operation::Delete => 0,
            _ => continue,
        };
        total += (key.len() + value_bytes + ENTRY_OVERHEAD_BYTES) as u64;
    }
    total
}
