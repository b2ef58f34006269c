//! A user's own operations, replayed against each filter.

mod player;
mod results;
mod round;

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};

use super::contents::MEMTABLES;
use super::fixture::ensure;
use super::report::Value;
use super::setup::{ALL_KINDS, MIN_MEMTABLE_BYTES, ROUND_LOOKUPS};
use super::{Experiment, Report};
use crate::base::key::check_sizes;
use crate::{Error, FilterPolicy, MAX_VALUE_BYTES, Result};
use player::{ENTRY_BYTES, Player};
pub use round::Operation;
use round::Round;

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
/// let (mut trace, keys) = (Experiment::default().trace(&scratch)?, Keys::new(7));
/// for index in 0..600 {
///     trace.push(keys.present(index), Operation::Put(None))?;
///     trace.push(keys.absent(index), Operation::Get)?;
/// }
/// let reads = trace.finish()?.numbers("disk_reads");
/// assert!(reads[2] < reads[0] / 10.0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Trace {
    lab: Experiment,
    scratch: PathBuf,
    policies: Vec<FilterPolicy>,
    /// One for each policy, from the end of the first round on.
    players: Vec<Player>,
    memtable_bytes: usize,
    round: Round,
    mix: Mix,
}

/// How many operations there have been of each kind.
#[derive(Debug, Default)]
struct Mix {
    gets: u64,
    puts: u64,
    deletes: u64,
    scans: u64,
    /// The gets that put on a miss.
    read_throughs: u64,
}

impl Experiment {
    /// Starts to replay operations of your own on empty stores: one with no filter, and one with
    /// each filter, by default of the three kinds.
    ///
    /// Values are made up. They have the size that [`value_bytes`](Self::value_bytes) gives, or
    /// else that their put gives, or else 100 bytes. Memtables have 4 MiB by default, or less if
    /// the trace ends within 500,000 operations, so that a short one reaches the disk too.
    pub fn trace(&self, scratch: impl AsRef<Path>) -> Result<Trace> {
        self.check()?;
        Ok(Trace {
            lab: self.clone(),
            scratch: scratch.as_ref().into(),
            policies: self.policies_after_none(&ALL_KINDS),
            players: Vec::new(),
            memtable_bytes: self.memtable_bytes.unwrap_or(LONG_TRACE_MEMTABLE_BYTES),
            round: Round::default(),
            mix: Mix::default(),
        })
    }
}

impl Trace {
    /// Adds the next operation. Operations are carried out in rounds, so an error other than
    /// [`Error::InvalidInput`] may be that of an earlier one, and ends the trace. It is an error
    /// if two stores give different answers.
    pub fn push(&mut self, key: impl AsRef<[u8]>, mut operation: Operation<'_>) -> Result<()> {
        check_sizes(key.as_ref(), b"")?;
        match &mut operation {
            Operation::Put(bytes) | Operation::GetOrPut(bytes) => {
                let size = self.lab.value_bytes.or(*bytes).unwrap_or(DEFAULT_VALUE_BYTES);
                if size > MAX_VALUE_BYTES {
                    let [size, most] = [size, MAX_VALUE_BYTES].map(|at| Value::Count(at as u64));
                    let reason = format!("a value of {size} bytes is over the limit of {most}");
                    return Err(Error::invalid(reason));
                }
                *bytes = Some(size);
            }
            Operation::Scan { end: Some(end), .. } => check_sizes(end, b"")?,
            _ => {}
        }
        self.mix.count(operation);
        self.round.push(key.as_ref(), operation);
        let is_first = self.players.is_empty();
        let most = if is_first { FIRST_ROUND_OPERATIONS } else { ROUND_LOOKUPS as usize };
        if self.round.len() >= most || self.round.key_bytes() >= MAX_ROUND_KEY_BYTES {
            self.play(&|_| {})?;
        }
        Ok(())
    }

    /// Carries out what is left, removes the stores, and reports as [`Experiment::bench`] does.
    pub fn finish(mut self) -> Result<Report> {
        if self.mix.total() == 0 {
            return Err(Error::invalid("the trace has no operations"));
        }
        if self.players.is_empty() && self.lab.memtable_bytes.is_none() {
            let share = (written_bytes(&self.round) / MEMTABLES).min(self.memtable_bytes as u64);
            self.memtable_bytes = MIN_MEMTABLE_BYTES.max(share as usize);
        }
        let lab = self.lab.clone();
        let stage = lab.stage("Replaying".into(), (self.round.len() * self.policies.len()) as u64);
        self.play(&|steps| stage.advance(steps))?;
        Ok(self.report())
    }

    fn play(&mut self, on_pause: &dyn Fn(u64)) -> Result<()> {
        // The round is spent even if it fails, so that no store plays it twice.
        let mut round = std::mem::take(&mut self.round);
        for &policy in &self.policies[self.players.len()..] {
            let options = self.lab.options().cache_bytes(self.lab.cache_bytes.unwrap_or(0));
            let options = options.false_positive_cache(true).filter(policy);
            self.players.push(Player::start(&self.scratch, options, self.memtable_bytes)?);
        }
        self.players.iter_mut().try_for_each(|player| player.play(&round, on_pause))?;
        for (player, &policy) in self.players.iter().zip(&self.policies) {
            let otherwise = format!("the filter {} changed an answer", self.lab.name(policy));
            ensure(player.answers == self.players[0].answers, player.dir.path(), &otherwise)?;
        }
        round.clear();
        self.round = round;
        Ok(())
    }
}

impl Mix {
    fn count(&mut self, operation: Operation<'_>) {
        *match operation {
            Operation::Get => &mut self.gets,
            Operation::GetOrPut(_) => &mut self.read_throughs,
            Operation::Put(_) => &mut self.puts,
            Operation::Delete => &mut self.deletes,
            Operation::Scan { .. } | Operation::Prefix { .. } => &mut self.scans,
        } += 1;
    }

    fn total(&self) -> u64 {
        self.gets + self.read_throughs + self.puts + self.deletes + self.scans
    }
}

/// About how much of a memtable the writes of `round` would take.
fn written_bytes(round: &Round) -> u64 {
    let mut cached = HashSet::new();
    let written = round.iter().filter_map(|(key, operation)| match operation {
        Operation::Put(bytes) => Some(key.len() + bytes?),
        Operation::GetOrPut(bytes) if cached.insert(key) => Some(key.len() + bytes?),
        Operation::Delete => Some(key.len()),
        _ => None,
    });
    written.map(|bytes| (bytes + ENTRY_BYTES) as u64).sum()
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trace").field("operations", &self.mix.total()).finish_non_exhaustive()
    }
}
