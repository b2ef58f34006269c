//! What an experiment's stores hold, and the bulk loads in which it arrives.

use std::ops::Range;

use crate::lab::data::{Key, Keys};
use crate::lab::report::{Report, phrases};
use crate::lab::setup::Experiment;
use crate::{Error, Result};

/// Values have no bearing on the count of reads, so most experiments keep them short.
pub const DEFAULT_VALUE_BYTES: usize = 32;
/// A store's default size in memtables, and so in tables.
pub const MEMTABLES_PER_STORE: u64 = 32;
/// A store must be about this large to fill that many of the smallest tables.
const MIN_STORE_BYTES: usize = 160 << 10;
/// To reach that size with few keys, values are made longer, up to this.
const MAX_PADDED_VALUE_BYTES: usize = 256;

/// Limits that keep a mistyped size from filling the disk, or from running for days.
const MAX_STORE_BYTES: u64 = 100_000_000_000;
const MAX_FLUSHES: u64 = 10_000;

/// Of every hundred keys, those that each load brings by default. The first two loads are merged
/// into the last level. The others are like flushes: four are merged into level 5, and three stay
/// in level 0.
const DEFAULT_LOADS: [Range<usize>; 9] =
    [0..53, 53..93, 93..94, 94..95, 95..96, 96..97, 97..98, 98..99, 99..100];
/// Has no factor in common with 100, so multiplying by it shuffles each hundred keys.
const SHUFFLE_FACTOR: usize = 37;

/// The keys of an experiment's stores, and the sizes that shape those stores.
pub struct Dataset<K> {
    /// In order, and distinct.
    pub keys: Vec<K>,
    pub value_bytes: usize,
    pub memtable_bytes: usize,
    loads: LoadPlan,
}

/// How the keys are shared out among the loads.
#[derive(Clone, Copy)]
enum LoadPlan {
    /// As in `DEFAULT_LOADS`, which gives five sorted runs.
    FiveRuns,
    /// In this many equal loads, one for each flush of the memtable that the caller chose.
    Flushes(usize),
}

impl Dataset<Key> {
    /// `count` keys, made from the experiment's seed.
    pub fn generate(
        experiment: &Experiment,
        count: u64,
        default_value_bytes: usize,
    ) -> Result<Self> {
        // A store that is too large is refused before its keys take any memory.
        let value_bytes = choose_value_bytes(experiment, count, default_value_bytes)?;

        let generator = Keys::new(experiment.seed);
        let mut keys: Vec<_> = (0..count).map(|index| generator.present(index)).collect();
        keys.sort_unstable_by_key(|&key| u128::from_be_bytes(key));
        Self::new(experiment, keys, value_bytes)
    }
}

impl<K: AsRef<[u8]>> Dataset<K> {
    /// `keys` are in order and distinct.
    pub fn new(experiment: &Experiment, keys: Vec<K>, default_value_bytes: usize) -> Result<Self> {
        let count = keys.len() as u64;
        let value_bytes = choose_value_bytes(experiment, count, default_value_bytes)?;
        let store_bytes = stored_key_bytes(&keys) + count * value_bytes as u64;

        if let Some(memtable_bytes) = experiment.memtable_bytes {
            let flushes = count_flushes(store_bytes, memtable_bytes)?.min(keys.len());
            let loads = LoadPlan::Flushes(flushes);
            return Ok(Self { keys, value_bytes, memtable_bytes, loads });
        }

        let share = store_bytes / MEMTABLES_PER_STORE;
        let memtable_bytes = usize::try_from(share).unwrap_or(usize::MAX).max(1);
        Ok(Self { keys, value_bytes, memtable_bytes, loads: LoadPlan::FiveRuns })
    }

    pub fn load_count(&self) -> usize {
        match self.loads {
            LoadPlan::FiveRuns => DEFAULT_LOADS.len(),
            LoadPlan::Flushes(flushes) => flushes,
        }
    }

    /// The keys of one load, in order. Every load spans the key range, as a flush of random
    /// writes does.
    pub fn keys_of_load(&self, load: usize) -> Box<dyn Iterator<Item = &K> + '_> {
        match self.loads {
            LoadPlan::FiveRuns => {
                let indexes = (0..self.keys.len()).filter(move |index| {
                    let shuffled = (index % 100) * SHUFFLE_FACTOR % 100;
                    DEFAULT_LOADS[load].contains(&shuffled)
                });
                Box::new(indexes.map(|index| &self.keys[index]))
            }
            LoadPlan::Flushes(flushes) => Box::new(self.keys.iter().skip(load).step_by(flushes)),
        }
    }

    /// Adds the sizes to the parameters of `report`.
    pub fn describe(&self, report: &mut Report) {
        report.set_parameter("value_bytes", self.value_bytes);
        report.set_parameter("memtable_bytes", self.memtable_bytes);
    }
}

/// The size that the caller chose. Otherwise `default`, or more if so few keys could not fill
/// several levels.
fn choose_value_bytes(experiment: &Experiment, keys: u64, default: usize) -> Result<usize> {
    let padded = (MIN_STORE_BYTES / keys.max(1) as usize).min(MAX_PADDED_VALUE_BYTES);
    let value_bytes = experiment.value_bytes.unwrap_or(default.max(padded));

    if keys * value_bytes as u64 > MAX_STORE_BYTES {
        return Err(Error::invalid(format!(
            "{} values of {} bytes are over the limit of {} GB for a store",
            phrases::count(keys),
            phrases::count(value_bytes as u64),
            MAX_STORE_BYTES / 1_000_000_000
        )));
    }
    Ok(value_bytes)
}

fn count_flushes(store_bytes: u64, memtable_bytes: usize) -> Result<usize> {
    let flushes = store_bytes.div_ceil(memtable_bytes as u64).max(1);
    if flushes > MAX_FLUSHES {
        return Err(Error::invalid(format!(
            "a store is filled by at most {} flushes, so these keys and values need a memtable \
             size of at least {} bytes",
            phrases::count(MAX_FLUSHES),
            phrases::count(store_bytes.div_ceil(MAX_FLUSHES))
        )));
    }
    Ok(flushes as usize)
}

/// About what tables take for these keys. In a block, 15 keys of 16 omit the prefix that they share
/// with the key before.
fn stored_key_bytes(keys: &[impl AsRef<[u8]>]) -> u64 {
    let mut bytes = 0;
    for pair in keys.windows(2) {
        let previous = pair[0].as_ref();
        let key = pair[1].as_ref();
        let shared = previous.iter().zip(key).take_while(|(a, b)| a == b).count();
        bytes += (key.len() - shared * 15 / 16) as u64;
    }
    bytes
}
