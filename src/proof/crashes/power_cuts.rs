//! The power is cut, and the process killed, before every call that changes the disk.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::manifests::appending_store;
use crate::Result;
use crate::fs::memory::{Call, Fault};
use crate::proof::harness::history::{Cut, FEW_KEYS, History, MANY_KEYS, Step};
use crate::proof::harness::{STORE, for_each_seed, stride};

/// The recovery from one cut in this many is itself cut at every call.
const RECOVERY_SHARE: u32 = 24;
/// After one power cut in this many, the store is verified too.
const VERIFIED_SHARE: u32 = 8;
/// How many different outcomes of a power cut are tried, where each one counts.
const OUTCOMES: usize = 4;

/// Picks out calls by their kind and their path.
type CallFilter = fn(Call, &str) -> bool;

struct Trial<'a> {
    rng: &'a mut StdRng,
    has_threads: bool,
    /// The calls that the disk only pretends to carry out.
    ignores: CallFilter,
    /// How far apart the calls are at which it crashes.
    stride: usize,
    power_cuts: usize,
}

/// How long a trial goes on.
#[derive(Clone, Copy)]
struct Lives {
    count: usize,
    steps_each: usize,
}

impl<'a> Trial<'a> {
    fn new(rng: &'a mut StdRng) -> Self {
        Self { rng, has_threads: false, ignores: |_, _| false, stride: stride(), power_cuts: 0 }
    }

    /// Lives from `start`, and then each time from a crash somewhere in the life before. Returns
    /// the number of power cuts.
    fn run(mut self, mut start: Cut, lives: Lives) -> usize {
        for _ in 0..lives.count {
            let cuts = self.record(start, |history| {
                history.run(lives.steps_each)?;
                history.close()
            });
            for cut in cuts.iter().step_by(self.stride) {
                self.check(cut);
            }

            let late_cut = cuts[cuts.len() / 2..].choose(self.rng).unwrap();
            start = self.crash(late_cut);
        }
        self.power_cuts
    }

    /// Kills at every call of `steps`, and cuts the power at every call of each recovery.
    fn kill_then_cut(mut self, start: Cut, steps: &[Step]) -> usize {
        let live = |history: &mut History| steps.iter().try_for_each(|&step| history.take(step));
        for killed in self.record(start, live).into_iter().step_by(self.stride) {
            for cut in self.record_recovery(killed) {
                for _ in 0..OUTCOMES {
                    self.cut_power(&cut);
                }
            }
        }
        self.power_cuts
    }

    /// Every moment of opening the store and living on.
    fn record(&mut self, start: Cut, live: impl Fn(&mut History) -> Result<()>) -> Vec<Cut> {
        let mut history = History::new(start, self.rng);
        history.has_threads = self.has_threads;

        let cuts = Arc::new(Mutex::new(Vec::new()));
        let recorded = cuts.clone();
        let ledger = history.ledger.clone();
        let ignores = self.ignores;
        history.fs.watch(move |call, path, fs| {
            if call.changes_disk() {
                recorded.lock().push(Cut::take(fs, &ledger));
            }
            if ignores(call, path) { Some(Fault::Ignored) } else { None }
        });

        history.open().expect("broken promise: the store does not open");
        live(&mut history).expect("broken promise: a call fails on a sound disk");
        let mut cuts = std::mem::take(&mut *cuts.lock());
        cuts.push(history.cut());
        cuts
    }

    /// Every moment of opening the store and making one synced write.
    fn record_recovery(&mut self, crashed: Cut) -> Vec<Cut> {
        self.record(crashed, |history| history.take(Step::WriteSync))
    }

    /// A power cut or a kill.
    fn crash(&mut self, cut: &Cut) -> Cut {
        if self.rng.random() { cut.after_power_loss(self.rng) } else { cut.clone() }
    }

    /// Checks the store after a kill at `cut`, after a power cut there, and now and then after both.
    fn check(&mut self, cut: &Cut) {
        cut.recover(self.rng);
        self.cut_power(cut);

        if self.rng.random_ratio(1, RECOVERY_SHARE) {
            let crashed = self.crash(cut);
            for cut in self.record_recovery(crashed) {
                self.cut_power(&cut);
            }
        }
    }

    fn cut_power(&mut self, cut: &Cut) {
        let history = cut.after_power_loss(self.rng).recover(self.rng);
        if self.rng.random_ratio(1, VERIFIED_SHARE) {
            let damage = history.db().verify().unwrap().damage;
            assert!(damage.is_empty(), "broken promise: {damage:?}");
        }
        self.power_cuts += 1;
    }
}

#[test]
fn a_young_store_survives_a_crash_at_every_call() {
    for_each_seed(6, "power cuts", |rng| {
        Trial::new(rng).run(Cut::blank(FEW_KEYS), Lives { count: 3, steps_each: 40 })
    });
}

#[test]
fn a_store_of_several_levels_survives_a_crash_at_every_call() {
    for_each_seed(2, "power cuts", |rng| {
        let start = History::grown(MANY_KEYS, 60, rng).cut();
        Trial::new(rng).run(start, Lives { count: 1, steps_each: 50 })
    });
}

#[test]
fn a_store_that_appends_to_its_manifest_survives_a_crash_at_every_call() {
    for_each_seed(3, "power cuts", |rng| {
        let start = appending_store(rng);
        Trial::new(rng).run(start, Lives { count: 2, steps_each: 40 })
    });
}

#[test]
fn a_store_with_threads_survives_a_crash_at_every_call() {
    for_each_seed(3, "power cuts", |rng| {
        let trial = Trial { has_threads: true, ..Trial::new(rng) };
        trial.run(Cut::blank(FEW_KEYS), Lives { count: 2, steps_each: 60 })
    });
}

#[test]
fn a_creation_that_was_killed_is_made_durable_by_the_next() {
    for_each_seed(1, "power cuts", |rng| Trial::new(rng).kill_then_cut(Cut::blank(FEW_KEYS), &[]));
}

#[test]
fn a_manifest_that_was_killed_is_made_durable_though_the_log_is_clean() {
    for_each_seed(1, "power cuts", |rng| {
        let mut history = History::grown(FEW_KEYS, 10, rng);
        history.close().unwrap();
        Trial::new(rng).kill_then_cut(history.cut(), &[Step::Load, Step::Load, Step::Compact])
    });
}

#[test]
fn an_append_to_the_manifest_that_was_killed_is_made_durable_or_undone() {
    for_each_seed(1, "power cuts", |rng| {
        let start = appending_store(rng);
        let steps = [Step::Keyspace, Step::Load, Step::Load, Step::Write, Step::Flush];
        Trial::new(rng).kill_then_cut(start, &steps)
    });
}

/// Runs a trial on a disk that only pretends to carry out some calls, and expects it to fail.
fn assert_is_caught(ignores: CallFilter, start: Cut) {
    let rng = &mut StdRng::seed_from_u64(0);
    let trial = Trial { ignores, stride: 1, ..Trial::new(rng) };
    let lives = Lives { count: 3, steps_each: 40 };
    let outcome = catch_unwind(AssertUnwindSafe(|| trial.run(start, lives)));

    let panic = outcome.expect_err("nothing was noticed");
    let message = match panic.downcast_ref::<String>() {
        Some(message) => message.as_str(),
        None => panic.downcast_ref::<&str>().unwrap(),
    };
    assert!(message.contains("broken promise"), "{message}");
}

#[test]
fn the_proof_fails_on_a_disk_that_ignores_any_kind_of_sync() {
    let kinds_of_sync: [CallFilter; 6] = [
        |call, path| call == Call::Sync && path.ends_with(".wal"),
        |call, path| call == Call::Sync && path.ends_with(".sst"),
        |call, path| call == Call::Sync && path.ends_with(".val"),
        |call, path| call == Call::Sync && path.ends_with("MANIFEST.new"),
        |call, path| call == Call::SyncDir && path == STORE,
        |call, path| call == Call::SyncDir && path != STORE,
    ];
    for ignores in kinds_of_sync {
        assert_is_caught(ignores, Cut::blank(FEW_KEYS));
    }
}

#[test]
fn the_proof_fails_on_a_disk_that_ignores_the_sync_of_an_appended_manifest() {
    let start = appending_store(&mut StdRng::seed_from_u64(0));
    assert_is_caught(|call, path| call == Call::Sync && path.ends_with("MANIFEST"), start);
}
