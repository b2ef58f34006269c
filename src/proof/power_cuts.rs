//! The power is cut, and the process killed, before every call that changes the disk.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::history::{Cut, FEW_KEYS, History, MANY_KEYS, Step};
use super::{for_each_seed, stride};
use crate::fs::memory::{Call, Fault};

/// The recovery from one cut in this many is itself cut at every call.
const RECOVERY_SHARE: u32 = 24;

struct Trial<'a> {
    rng: &'a mut StdRng,
    has_threads: bool,
    /// The calls that the disk only pretends to carry out.
    ignores: fn(Call, &str) -> bool,
    stride: usize,
    power_cuts: usize,
}

impl<'a> Trial<'a> {
    fn new(rng: &'a mut StdRng) -> Self {
        Self { rng, has_threads: false, ignores: |_, _| false, stride: stride(), power_cuts: 0 }
    }

    /// Lives `lives` times from `start`, each time from a crash somewhere in the life before.
    fn run(mut self, mut start: Cut, lives: usize, steps: usize) -> usize {
        for _ in 0..lives {
            let cuts = self.record(start, |history| {
                history.run(steps)?;
                history.close()
            });
            cuts.iter().step_by(self.stride).for_each(|cut| self.check(cut));
            let cut = cuts[cuts.len() / 2..].choose(self.rng).unwrap();
            start = self.crash(cut);
        }
        self.power_cuts
    }

    /// Kills at every call of `steps`, and cuts the power at every call of each recovery.
    fn kill_then_cut(mut self, start: Cut, steps: &[Step]) -> usize {
        let live = |history: &mut History| steps.iter().try_for_each(|&step| history.take(step));
        for killed in self.record(start, live).into_iter().step_by(self.stride) {
            let cuts = self.record(killed, |history| history.take(Step::WriteSync));
            cuts.iter().flat_map(|cut| [cut; 4]).for_each(|cut| self.cut_power(cut));
        }
        self.power_cuts
    }

    /// Every moment of opening the store and living on.
    fn record(&mut self, start: Cut, live: impl Fn(&mut History) -> crate::Result<()>) -> Vec<Cut> {
        let (mut history, cuts) = (History::new(start, self.rng), Arc::new(Mutex::new(Vec::new())));
        let (ledger, recorded, ignores) = (history.ledger.clone(), cuts.clone(), self.ignores);
        history.has_threads = self.has_threads;
        history.fs.watch(move |call, path, fs| {
            if call.changes_disk() {
                recorded.lock().push(Cut::take(fs, &ledger));
            }
            ignores(call, path).then_some(Fault::Ignored)
        });
        history.open().expect("broken promise: the store does not open");
        live(&mut history).expect("broken promise: a call fails on a sound disk");
        cuts.lock().drain(..).chain([history.cut()]).collect()
    }

    fn crash(&mut self, cut: &Cut) -> Cut {
        if self.rng.random() { cut.after_power_loss(self.rng) } else { cut.clone() }
    }

    fn check(&mut self, cut: &Cut) {
        cut.recover(self.rng);
        self.cut_power(cut);
        if self.rng.random_ratio(1, RECOVERY_SHARE) {
            let crashed = self.crash(cut);
            let cuts = self.record(crashed, |history| history.take(Step::WriteSync));
            cuts.iter().for_each(|cut| self.cut_power(cut));
        }
    }

    fn cut_power(&mut self, cut: &Cut) {
        let history = cut.after_power_loss(self.rng).recover(self.rng);
        if self.rng.random_ratio(1, 8) {
            let damage = history.db().verify().unwrap().damage;
            assert!(damage.is_empty(), "broken promise: {damage:?}");
        }
        self.power_cuts += 1;
    }
}

#[test]
fn a_young_store_survives_a_crash_at_every_call() {
    for_each_seed(6, "power cuts", |rng| Trial::new(rng).run(Cut::blank(FEW_KEYS), 3, 40));
}

#[test]
fn a_store_of_several_levels_survives_a_crash_at_every_call() {
    for_each_seed(2, "power cuts", |rng| {
        let start = History::grown(MANY_KEYS, 60, rng).cut();
        Trial::new(rng).run(start, 1, 50)
    });
}

#[test]
fn a_store_with_threads_survives_a_crash_at_every_call() {
    for_each_seed(3, "power cuts", |rng| {
        Trial { has_threads: true, ..Trial::new(rng) }.run(Cut::blank(FEW_KEYS), 2, 60)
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
fn the_proof_fails_on_a_disk_that_ignores_any_kind_of_sync() {
    let disks: [fn(Call, &str) -> bool; 6] = [
        |call, path| call == Call::Sync && path.ends_with(".wal"),
        |call, path| call == Call::Sync && path.ends_with(".sst"),
        |call, path| call == Call::Sync && path.ends_with(".val"),
        |call, path| call == Call::Sync && path.ends_with("MANIFEST.new"),
        |call, path| call == Call::SyncDir && path == super::STORE,
        |call, path| call == Call::SyncDir && path != super::STORE,
    ];
    for ignores in disks {
        let rng = &mut StdRng::seed_from_u64(0);
        let trial = Trial { ignores, stride: 1, ..Trial::new(rng) };
        let outcome = catch_unwind(AssertUnwindSafe(|| trial.run(Cut::blank(FEW_KEYS), 3, 40)));
        let panic = outcome.expect_err("nothing was noticed");
        let message = panic.downcast_ref::<String>().map(String::as_str);
        let message = message.or(panic.downcast_ref().copied()).unwrap();
        assert!(message.contains("broken promise"), "{message}");
    }
}
