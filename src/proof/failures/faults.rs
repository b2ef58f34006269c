//! An error moves through every call of a history in turn.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::fs::memory::{Call, FAULT_MESSAGE, Fault, MemoryFs};
use crate::proof::crashes::manifests::appending_store;
use crate::proof::harness::history::{Cut, FEW_KEYS, History, Step};
use crate::proof::harness::{for_each_seed, stride};
use crate::{Db, Error, Health, Result};

const STEPS: usize = 30;
/// How many more steps a store must take once the failure is over.
const STEPS_AFTERWARDS: usize = 3;
pub const FAULTS: [Fault; 3] = [Fault::Io, Fault::DiskFull, Fault::Unconfirmed];

#[derive(Debug)]
pub struct FailedCall {
    call: Call,
    path: String,
}

/// The call that was made to fail, once there has been one.
pub type Victim = Arc<OnceLock<FailedCall>>;

/// Fails call number `target`. A disk that is full stays full.
pub fn fail_call(fs: &MemoryFs, target: usize, fault: Fault) -> Victim {
    let calls = AtomicUsize::new(0);
    let victim = Victim::default();
    let noted = victim.clone();
    fs.watch(move |call, path, _| {
        let number = calls.fetch_add(1, SeqCst);
        if number == target {
            noted.get_or_init(|| FailedCall { call, path: path.into() });
            return Some(fault);
        }
        let is_still_full = number > target && fault == Fault::DiskFull && call == Call::Write;
        if is_still_full { Some(fault) } else { None }
    });
    victim
}

pub fn assert_names_the_cause(error: &Error) {
    assert!(error.to_string().contains(FAULT_MESSAGE), "{error}");
}

fn assert_any_error_names_the_cause(outcome: &Result<()>) {
    if let Err(error) = outcome {
        assert_names_the_cause(error);
    }
}

/// Says where a failure happened.
pub struct Context(pub String);

impl Drop for Context {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("this was after {}", self.0);
        }
    }
}

/// A failed call, and what came of it.
struct Failure<'a> {
    victim: &'a FailedCall,
    fault: Fault,
    /// The step during which the call failed, and how that ended.
    step: Step,
    outcome: Result<()>,
}

impl Failure<'_> {
    /// Whether the store's files are in doubt.
    fn must_halt(&self) -> bool {
        let FailedCall { call, path } = self.victim;
        if self.fault == Fault::DiskFull {
            let is_appended_to = path.ends_with(".wal") || path.ends_with("MANIFEST");
            return *call == Call::SyncDir || *call == Call::Sync && is_appended_to;
        }

        let is_a_loads_own_file =
            self.step == Step::Load && (path.ends_with(".sst") || path.ends_with(".val"));
        matches!(call, Call::Create | Call::Write | Call::Sync | Call::Rename | Call::SyncDir)
            && !is_a_loads_own_file
    }

    /// Checks how the open store goes on.
    fn check_handle(&self, history: &mut History) {
        let Some(db) = history.db.clone() else {
            assert!(self.outcome.is_err());
            return;
        };

        // With threads, the failure may yet be on its way, and the step is not known.
        if self.must_halt() && !history.has_threads && self.step != Step::Reopen {
            assert_refuses_writes(&db);
            history.check(&db);
            assert_names_the_cause(&history.close().unwrap_err());
        } else if self.fault == Fault::DiskFull && !self.must_halt() {
            // A shortage has no effect, and is over with its cause.
            if let Err(error) = &self.outcome {
                assert!(error.shortage().is_some(), "{error}");
            }
            history.check(&db);
            // A write that was under way on a thread may yet say that it ran short.
            if let Err(error) = history.run(STEPS_AFTERWARDS) {
                assert!(history.has_threads && error.shortage().is_some(), "{error}");
            }
        } else {
            history.check(&db);
            // A write that has failed may be there or not, so no history can follow on from it.
            if self.outcome.is_ok() {
                assert_any_error_names_the_cause(&history.run(STEPS_AFTERWARDS));
            }
        }
    }
}

fn assert_refuses_writes(db: &Db) {
    let outcomes: [Result<()>; 6] = [
        db.put("key", "value"),
        db.put_if_absent("key", "value").map(drop),
        db.sync(),
        db.flush(),
        db.compact(),
        db.bulk_load().map(drop),
    ];
    assert!(matches!(db.health(), Health::Halted(_)));
    for outcome in outcomes {
        let error = outcome.expect_err("broken promise: a write follows a failure");
        assert!(matches!(error, Error::Halted { .. }), "{error}");
        assert_names_the_cause(&error);
    }
}

/// Checks the store after a power cut, and after it has been closed and opened again.
fn check_recoveries(history: &mut History, rng: &mut StdRng) {
    history.cut().after_power_loss(rng).recover(rng);
    assert_any_error_names_the_cause(&history.close());

    // The page cache still shows what a failed sync has dropped.
    let mut reopened = history.cut().recover(rng);
    reopened.take(Step::WriteSync).unwrap();
    reopened.cut().after_power_loss(rng).recover(rng);
}

/// One history, which is lived again for each call that is to fail.
struct Sweep {
    start: Cut,
    seed: u64,
    has_threads: bool,
}

impl Sweep {
    fn new(start: Cut, rng: &mut StdRng) -> Self {
        Self { start, seed: rng.random(), has_threads: false }
    }

    /// Returns how many calls were made to fail.
    fn run(&self, faults: &[Fault]) -> usize {
        let mut failures = 0;
        for (turn, &fault) in faults.iter().enumerate() {
            let mut target = turn % stride();
            while self.fail_at(target, fault) {
                failures += 1;
                target += stride();
            }
        }
        failures
    }

    /// Says whether the history got as far as call number `target`.
    fn fail_at(&self, target: usize, fault: Fault) -> bool {
        let mut history = History::new(self.start.clone(), &mut StdRng::seed_from_u64(self.seed));
        history.has_threads = self.has_threads;
        let victim = fail_call(&history.fs, target, fault);

        let mut step = Step::Reopen;
        let mut outcome = history.open();
        for number in 1..=STEPS {
            if victim.get().is_some() {
                break;
            }
            outcome.unwrap();
            step = if number == STEPS { Step::Reopen } else { history.pick() };
            outcome = history.take(step);
        }
        let Some(victim) = victim.get() else { return false };

        let _context = Context(format!("{fault:?} at call {target}, {victim:?}, in {step:?}"));
        history.fs.watch(|_, _, _| None);
        assert_any_error_names_the_cause(&outcome);
        Failure { victim, fault, step, outcome }.check_handle(&mut history);
        check_recoveries(&mut history, &mut StdRng::seed_from_u64(self.seed ^ target as u64));
        true
    }
}

#[test]
fn any_call_of_a_new_store_can_fail_and_lose_nothing() {
    for_each_seed(1, "failed calls", |rng| Sweep::new(Cut::blank(FEW_KEYS), rng).run(&FAULTS));
}

#[test]
fn any_call_of_a_recovering_store_can_fail_and_lose_nothing() {
    for_each_seed(1, "failed calls", |rng| {
        let start = History::grown(FEW_KEYS, 20, rng).cut();
        Sweep::new(start, rng).run(&FAULTS)
    });
}

#[test]
fn any_call_of_a_store_that_appends_to_its_manifest_can_fail_and_lose_nothing() {
    for_each_seed(1, "failed calls", |rng| {
        let start = appending_store(rng);
        Sweep::new(start, rng).run(&FAULTS)
    });
}

#[test]
fn any_call_of_a_store_with_threads_can_fail_and_lose_nothing() {
    for_each_seed(1, "failed calls", |rng| {
        let fault = FAULTS[rng.random_range(0..FAULTS.len())];
        Sweep { has_threads: true, ..Sweep::new(Cut::blank(FEW_KEYS), rng) }.run(&[fault])
    });
}
