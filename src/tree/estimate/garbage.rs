//! How much of a tree's weight no reader of the present can see.
//!
//! | garbage | known from |
//! |---|---|
//! | tombstones, expired entries, range deletions | each table's samples and metadata block |
//! | entries that newer ones overwrite or delete | asking newer runs about those samples |
//! | long keys that range deletions hide | the index, since few such keys are sampled |
//! | large values that nothing points to | the tables' lists of value files |

use std::sync::atomic::Ordering::Relaxed;

use super::deleted_ranges::{any_covers, deleted_share, needs_index};
use super::survival::SurvivalEstimator;
use crate::base::entry::Time;
use crate::filter::KeyHash;
use crate::memtable::{Memtable, Wanted};
use crate::scan::{Deletions, Scan};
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
        let hidden = self.hidden_by_runs.get_or_init(|| self.hidden_by_newer_runs(now));
        own + unused as f64 + hidden
    }

    /// The further garbage that flushing `memtable` would reveal.
    pub fn hidden_by(&self, memtable: &Memtable, now: Time) -> f64 {
        let Some(source) = memtable.source(self.id, &memtable.now(), &Scan::BACKGROUND) else {
            return 0.0;
        };
        let deletions = [source.deletions];
        let hidden_share = |key: &[u8]| {
            let record = memtable.get(self.id, key, KeyHash::of(key), None, Wanted::Presence);
            if record.is_some() { 1.0 } else { 0.0 }
        };

        let mut hidden = HiddenBytes::new(self, now);
        for table in self.tables() {
            hidden.add_table(table, &deletions, hidden_share);
        }
        hidden.total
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
        let estimator = SurvivalEstimator::new(self);
        let deletions: Vec<_> = self.runs.iter().map(|run| run.deletions.clone()).collect();

        let mut hidden = HiddenBytes::new(self, now);
        for (run_index, run) in self.runs.iter().enumerate() {
            let hidden_share = |key: &[u8]| 1.0 - estimator.survival(run_index, key);
            for table in &run.tables {
                hidden.add_table(table, &deletions[..run_index], hidden_share);
            }
        }
        // The correction for false positives can take the sum a little below zero.
        hidden.total.max(0.0)
    }
}

/// Adds up the bytes of the entries that are live by themselves, but hidden by something newer.
struct HiddenBytes {
    now: Time,
    /// One key is asked about for so many bytes of the tree.
    bytes_per_question: f64,
    /// The bytes of the samples since the last question. The next one stands for them all.
    passed_bytes: f64,
    total: f64,
}

impl HiddenBytes {
    fn new(tree: &Tree, now: Time) -> Self {
        let bytes_per_question = tree.weight() as f64 / ASKED_KEYS;
        Self { now, bytes_per_question, passed_bytes: 0.0, total: 0.0 }
    }

    /// `hidden_share` says how likely a key is to be hidden, by `newer_deletions` or otherwise.
    fn add_table(
        &mut self,
        table: &LiveTable,
        newer_deletions: &[Deletions],
        hidden_share: impl Fn(&[u8]) -> f64,
    ) {
        let uses_index = needs_index(table, newer_deletions);
        if uses_index {
            let entry_bytes = table.entry_bytes() as f64;
            let questions = (entry_bytes / self.bytes_per_question).ceil() as usize;
            let live_bytes = entry_bytes * (1.0 - table.samples().dead_share(self.now));
            self.total += live_bytes * deleted_share(table, newer_deletions, questions);
        }

        let bytes_per_sample = table.bytes_per_sample();
        table.samples().for_each(|sample| {
            let is_counted = uses_index && any_covers(newer_deletions, sample.key);
            if sample.death <= self.now || is_counted {
                return;
            }
            self.passed_bytes += bytes_per_sample;
            if self.passed_bytes >= self.bytes_per_question {
                self.total += self.passed_bytes * hidden_share(sample.key);
                self.passed_bytes = 0.0;
            }
        });
    }
}
