//! How much of a tree's weight no reader of the present can see.
//!
//! | garbage | known from |
//! |---|---|
//! | tombstones, expired entries, range deletions | each table's samples and description |
//! | entries that newer ones overwrite or delete | asking newer runs about those samples |
//! | large values that nothing points to | the tables' lists of value files |

use std::sync::atomic::Ordering::Relaxed;

use crate::base::entry::Time;
use crate::base::key::{End, KeyRange, successor};
use crate::filter::KeyHash;
use crate::memtable::{Memtable, Wanted};
use crate::table::FilterAnswer;
use crate::tree::live::{LiveTable, LiveValues};
use crate::tree::lsm_tree::Tree;
use crate::tree::run::Run;

/// About so many keys of a tree are asked about, which gives its share of garbage to within 2%.
const ASKED_KEYS: f64 = 1024.0;
/// A filter that errs more often than this is not believed, and its table is read.
const MAX_TRUSTED_RATE: f64 = 0.1;

impl LiveTable {
    /// What rewriting the table alone would free, if nothing older were left for it to hide.
    pub fn own_garbage(&self, now: Time) -> f64 {
        let deletions = self.weight() - self.entry_bytes();
        deletions as f64 + self.samples().dead_share(now) * self.entry_bytes() as f64
    }
}

impl Tree {
    pub fn garbage(&self, now: Time) -> f64 {
        let own: f64 = self.tables().map(|table| table.own_garbage(now)).sum();
        let unused: u64 = self.unused_values().map(|(_, bytes)| bytes).sum();
        let hidden = || {
            let newer = Newer::of(self);
            self.weigh(now, |run, key| 1.0 - newer.leave(run, key))
        };
        own + unused as f64
            + if self.runs.len() > 1 { *self.hidden_bytes.get_or_init(hidden) } else { 0.0 }
    }

    /// The further garbage that flushing `memtable` would reveal.
    pub fn hidden_by(&self, memtable: &Memtable, now: Time) -> f64 {
        let has = |key: &[u8]| {
            memtable.get(self.id, key, KeyHash::of(key), None, Wanted::Presence).is_some()
        };
        if memtable.has(self.id) { self.weigh(now, |_, key| f64::from(has(key))) } else { 0.0 }
    }

    /// The value files that can be rewritten, each with the bytes that nothing points to.
    pub fn unused_values(&self) -> impl Iterator<Item = (&LiveValues, u64)> {
        let sound = self.values.values().filter(|(file, _)| !file.is_damaged.load(Relaxed));
        sound.map(|(file, used_bytes)| (&**file, file.record_bytes().saturating_sub(*used_bytes)))
    }

    /// When expiry will have added so many `bytes` of garbage, if ever.
    pub fn expired_by(&self, bytes: f64, now: Time) -> Option<Time> {
        let mut deaths = Vec::new();
        for (table, samples) in self.tables().map(|table| (table, table.samples())) {
            let sample_bytes = table.entry_bytes() as f64 / samples.len().max(1) as f64;
            deaths.extend(samples.deaths_after(now).iter().map(|&time| (time, sample_bytes)));
        }
        deaths.sort_unstable_by_key(|(time, _)| *time);
        let mut expired = 0.0;
        deaths.into_iter().find_map(|(time, sample_bytes)| {
            expired += sample_bytes;
            (expired > bytes).then_some(time)
        })
    }

    /// The bytes of the entries that are live by themselves, each counted by `share`, which is
    /// given the index of its run and its key.
    fn weigh(&self, now: Time, share: impl Fn(usize, &[u8]) -> f64) -> f64 {
        let (step, mut passed, mut total) = (self.weight() as f64 / ASKED_KEYS, 0.0, 0.0);
        for (at, run) in self.runs.iter().enumerate() {
            for (table, samples) in run.tables.iter().map(|table| (table, table.samples())) {
                let sample_bytes = table.entry_bytes() as f64 / samples.len().max(1) as f64;
                samples.for_each(|key, death| {
                    passed += if death > now { sample_bytes } else { 0.0 };
                    if passed >= step && death > now {
                        total += std::mem::take(&mut passed) * share(at, key);
                    }
                });
            }
        }
        total.max(0.0)
    }
}

/// A tree's runs, with the rate of each table's filter.
pub struct Newer<'a>(Vec<(&'a Run, Vec<f64>)>);

impl<'a> Newer<'a> {
    pub fn of(tree: &'a Tree) -> Self {
        let rates = |run: &Run| {
            run.tables.iter().map(|table| table.reader.filter().false_positive_rate()).collect()
        };
        Self(tree.runs.iter().map(|run| (&**run, rates(run))).collect())
    }

    /// On average, 1 if the runs above leave run `at` the last word on `key`, and otherwise 0. A
    /// filter's "absent" counts for a little more than 1, to make up for its false positives.
    pub fn leave(&self, at: usize, key: &[u8]) -> f64 {
        let mut chance = f64::from(self.0[at].0.find(key).is_some());
        for (run, rates) in &self.0[..at] {
            let Some(table) = run.find(key).filter(|_| chance > 0.0) else { continue };
            let (table, rate) = (&run.tables[table], rates[table]);
            chance *= match table.ask_filter(key) {
                _ if run.deletions.covering(key).is_some() => 0.0,
                FilterAnswer::Maybe if rate <= MAX_TRUSTED_RATE => 0.0,
                FilterAnswer::Absent if rate <= MAX_TRUSTED_RATE => 1.0 / (1.0 - rate),
                FilterAnswer::Absent => 1.0,
                _ => {
                    let only =
                        KeyRange { start: key.to_vec().into(), end: End::Before(successor(key)) };
                    f64::from(!table.has_entry_in(&only).unwrap_or(false))
                }
            };
        }
        chance
    }
}
