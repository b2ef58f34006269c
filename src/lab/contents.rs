//! What an experiment's stores hold, and the loads in which it arrives.

use std::ops::Range;

use super::experiment::Experiment;
use super::keys::Keys;
use super::report::{Report, Value};
use crate::{Error, Result};

/// Of every hundred keys, those that each load brings. Two are merged into the last level. The
/// others are like flushes: four are merged into level 5, and three stay in level 0.
const LOADS: [Range<usize>; 9] =
    [0..53, 53..93, 93..94, 94..95, 95..96, 96..97, 97..98, 98..99, 99..100];
/// The store's size in memtables, and so in tables.
pub const MEMTABLES: u64 = 32;
/// A store must be about this large to fill that many of the smallest tables.
const MIN_STORE_BYTES: usize = 160 << 10;
/// Limits that keep a mistyped size from filling the disk, or from running for days.
const MAX_STORE_BYTES: u64 = 100_000_000_000;
const MAX_FLUSHES: u64 = 10_000;

pub struct Contents<K> {
    /// In order, and distinct.
    pub keys: Vec<K>,
    pub value_bytes: usize,
    pub memtable_bytes: usize,
    /// How many flushes the keys come to, if the memtable's size was chosen.
    flushes: Option<usize>,
}

impl Experiment {
    pub(super) fn generate(&self, count: u64, value_bytes: usize) -> Result<Contents<[u8; 16]>> {
        let value_bytes = self.value_bytes_for(count, value_bytes)?;
        let generator = Keys::new(self.seed);
        let mut keys: Vec<_> = (0..count).map(|index| generator.present(index)).collect();
        keys.sort_unstable_by_key(|&key| u128::from_be_bytes(key));
        self.contents(keys, value_bytes)
    }

    /// `keys` are in order and distinct, and `value_bytes` is the experiment's default.
    pub(super) fn contents<K: AsRef<[u8]>>(
        &self,
        keys: Vec<K>,
        value_bytes: usize,
    ) -> Result<Contents<K>> {
        let value_bytes = self.value_bytes_for(keys.len() as u64, value_bytes)?;
        let bytes = key_bytes(&keys) + keys.len() as u64 * value_bytes as u64;
        let flushes = self.memtable_bytes.map(|memtable| bytes.div_ceil(memtable as u64).max(1));
        if flushes > Some(MAX_FLUSHES) {
            let [most, least] = [MAX_FLUSHES, bytes.div_ceil(MAX_FLUSHES)].map(Value::Count);
            return Err(Error::invalid(format!(
                "a store is filled by at most {most} flushes, so these keys and values need a \
                 memtable size of at least {least} bytes"
            )));
        }
        let usual = usize::try_from(bytes / MEMTABLES).unwrap_or(usize::MAX).max(1);
        let memtable_bytes = self.memtable_bytes.unwrap_or(usual);
        let flushes = flushes.map(|flushes| keys.len().min(flushes as usize));
        Ok(Contents { keys, value_bytes, memtable_bytes, flushes })
    }

    /// The size that was chosen, or else `usual`: more if few keys could not fill several levels.
    fn value_bytes_for(&self, keys: u64, usual: usize) -> Result<usize> {
        let to_fill = (MIN_STORE_BYTES / keys.max(1) as usize).min(256);
        let bytes = self.value_bytes.unwrap_or(usual.max(to_fill));
        if keys * bytes as u64 > MAX_STORE_BYTES {
            let [keys, bytes] = [keys, bytes as u64].map(Value::Count);
            return Err(Error::invalid(format!(
                "{keys} values of {bytes} bytes are over the limit of {} GB for a store",
                MAX_STORE_BYTES / 1_000_000_000
            )));
        }
        Ok(bytes)
    }
}

impl<K> Contents<K> {
    /// Each load's keys, in order. Every load spans the key range, as a flush of random writes does.
    pub fn loads(&self) -> Vec<Box<dyn Iterator<Item = &K> + '_>> {
        let keys = || self.keys.iter();
        let Some(flushes) = self.flushes else {
            let load = |share: Range<usize>| {
                let is_due = move |at: usize| share.contains(&(at % 100 * 37 % 100));
                keys().enumerate().filter_map(move |(at, key)| is_due(at).then_some(key))
            };
            return LOADS.map(|share| Box::new(load(share)) as _).into();
        };
        (0..flushes).map(|first| Box::new(keys().skip(first).step_by(flushes)) as _).collect()
    }

    pub fn describe(&self, report: &mut Report) {
        report.set("value_bytes", self.value_bytes as u64);
        report.set("memtable_bytes", self.memtable_bytes as u64);
    }
}

/// About what tables take for these keys, most of which omit a shared prefix.
fn key_bytes(keys: &[impl AsRef<[u8]>]) -> u64 {
    let stored = |before: &[u8], key: &[u8]| {
        key.len() - before.iter().zip(key).take_while(|(a, b)| a == b).count() * 15 / 16
    };
    keys.windows(2).map(|pair| stored(pair[0].as_ref(), pair[1].as_ref()) as u64).sum()
}
