//! How much of a tree's weight no reader of the present can see.
//!
//! | garbage | known from |
//! |---|---|
//! | tombstones, expired entries, range deletions | each table's samples and metadata block |
//! | entries that newer ones overwrite or delete | asking newer runs about those samples |
//! | large values that nothing points to | the tables' lists of value files |

use std::sync::atomic::Ordering::Relaxed;

use super::survival::SurvivalEstimator;
use crate::base::entry::Time;
use crate::filter::KeyHash;
use crate::memtable::{Memtable, Wanted};
use crate::tree::live::{LiveTable, UsedValues};
use crate::tree::lsm_tree::Tree;

/// About so many keys of a tree are asked about, which gives its share of garbage to within 2%.
const ASKED_KEYS: f64 = 1024.0;

/// The bytes that one sample stands for, and when they expire.
struct Expiry {
    time: Time,
    bytes: f64,
}

impl LiveTable {
    /// What rewriting the table alone would free, if nothing older were left for it to hide.
    pub fn own_garbage(&self, now: Time) -> f64 {
        let deletion_weight = self.weight() - self.entry_bytes();
        deletion_weight as f64 + self.samples().dead_share(now) * self.entry_bytes() as f64
    }

    /// The bytes that each of its samples stands for.
    fn bytes_per_sample(&self) -> f64 {
        self.entry_bytes() as f64 / self.samples().len().max(1) as f64
    }
}

impl Tree {
    /// The part of its weight that merging all runs would free.
    pub fn garbage(&self, now: Time) -> f64 {
        let own: f64 = self.tables().map(|table| table.own_garbage(now)).sum();
        let unused: u64 = self.movable_values().map(UsedValues::unused_bytes).sum();
        own + unused as f64 + self.hidden_by_newer_runs(now)
    }

    /// The further garbage that flushing `memtable` would reveal.
    pub fn hidden_by(&self, memtable: &Memtable, now: Time) -> f64 {
        if !memtable.has(self.id) {
            return 0.0;
        }
        self.hidden_bytes(now, |_, key| {
            let record = memtable.get(self.id, key, KeyHash::of(key), None, Wanted::Presence);
            if record.is_some() { 1.0 } else { 0.0 }
        })
    }

    /// The value files that can be rewritten, which are those not known to be damaged.
    pub fn movable_values(&self) -> impl Iterator<Item = &UsedValues> {
        self.values.values().filter(|used| !used.file.is_damaged.load(Relaxed))
    }

    /// When expiry will have added so many `bytes` of garbage, if ever.
    pub fn expired_by(&self, bytes: f64, now: Time) -> Option<Time> {
        let mut expiries = Vec::new();
        for table in self.tables() {
            for &time in table.samples().deaths_after(now) {
                expiries.push(Expiry { time, bytes: table.bytes_per_sample() });
            }
        }
        expiries.sort_unstable_by_key(|expiry| expiry.time);

        let mut expired_bytes = 0.0;
        for expiry in expiries {
            expired_bytes += expiry.bytes;
            if expired_bytes > bytes {
                return Some(expiry.time);
            }
        }
        None
    }

    fn hidden_by_newer_runs(&self, now: Time) -> f64 {
        if self.runs.len() <= 1 {
            return 0.0;
        }
        *self.hidden_by_runs.get_or_init(|| {
            let estimator = SurvivalEstimator::new(self);
            self.hidden_bytes(now, |run_index, key| 1.0 - estimator.survival(run_index, key))
        })
    }

    /// The bytes of the entries that are live by themselves, but hidden by something newer.
    /// `hidden_share` is given the index of an entry's run and its key.
    fn hidden_bytes(&self, now: Time, hidden_share: impl Fn(usize, &[u8]) -> f64) -> f64 {
        let bytes_per_question = self.weight() as f64 / ASKED_KEYS;
        // A sample that is asked about stands for those that were passed over before it.
        let mut passed_bytes = 0.0;
        let mut total = 0.0;
        for (run_index, run) in self.runs.iter().enumerate() {
            for table in &run.tables {
                let bytes_per_sample = table.bytes_per_sample();
                table.samples().for_each(|sample| {
                    if sample.death <= now {
                        return;
                    }
                    passed_bytes += bytes_per_sample;
                    if passed_bytes >= bytes_per_question {
                        total += passed_bytes * hidden_share(run_index, sample.key);
                        passed_bytes = 0.0;
                    }
                });
            }
        }
        total.max(0.0)
    }
}
