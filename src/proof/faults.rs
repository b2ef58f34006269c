//! An error moves through every call of a history in turn.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::history::{Cut, FEW_KEYS, History, Step};
use super::{for_each_seed, stride};
use crate::fs::memory::{Call, FAULT_MESSAGE, Fault, MemoryFs};
use crate::{Db, Error, Health, Result};

const STEPS: usize = 30;
pub const FAULTS: [Fault; 3] = [Fault::Io, Fault::DiskFull, Fault::Unconfirmed];

/// The call that was made to fail, once there has been one.
pub type Victim = Arc<OnceLock<(Call, String)>>;

/// Fails call number `target`. A disk that is full stays full.
pub fn fail_call(fs: &MemoryFs, target: usize, fault: Fault) -> Victim {
    let (calls, victim) = (AtomicUsize::new(0), Victim::default());
    let noted = victim.clone();
    fs.watch(move |call, path, _| {
        let number = calls.fetch_add(1, SeqCst);
        if number == target {
            noted.get_or_init(|| (call, path.into()));
        }
        let is_full = fault == Fault::DiskFull && call == Call::Write;
        (number == target || number > target && is_full).then_some(fault)
    });
    victim
}

pub fn assert_names_the_cause(error: &Error) {
    assert!(error.to_string().contains(FAULT_MESSAGE), "{error}");
}

/// Whether the files are in doubt after this call has failed. A bulk load's are its own.
fn must_halt((call, path): &(Call, String), fault: Fault, step: Step) -> bool {
    if fault == Fault::DiskFull {
        return *call == Call::SyncDir
            || *call == Call::Sync && (path.ends_with(".wal") || path.ends_with("MANIFEST"));
    }
    matches!(call, Call::Create | Call::Write | Call::Sync | Call::Rename | Call::SyncDir)
        && !(step == Step::Load && (path.ends_with(".sst") || path.ends_with(".val")))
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

/// Says whether the history got as far as call number `target`.
fn run(start: &Cut, seed: u64, has_threads: bool, target: usize, fault: Fault) -> bool {
    let mut history = History::new(start.clone(), &mut StdRng::seed_from_u64(seed));
    history.has_threads = has_threads;
    let victim = fail_call(&history.fs, target, fault);
    let (mut step, mut outcome) = (Step::Reopen, history.open());
    for number in 1..=STEPS {
        if victim.get().is_none() {
            outcome.unwrap();
            step = if number == STEPS { Step::Reopen } else { history.pick() };
            outcome = history.take(step);
        }
    }
    let Some(victim) = victim.get() else { return false };
    let _context = Context(format!("{fault:?} at call {target}, {victim:?}, in {step:?}"));
    history.fs.watch(|_, _, _| None);
    outcome.as_ref().err().inspect(|error| assert_names_the_cause(error));

    match history.db.clone() {
        // With threads, the failure may yet be on its way, and the step is not known.
        Some(db) if must_halt(victim, fault, step) && !has_threads && step != Step::Reopen => {
            assert_refuses_writes(&db);
            history.check(&db);
            assert_names_the_cause(&history.close().unwrap_err());
        }
        // A shortage has no effect, and is over with its cause.
        Some(db) if fault == Fault::DiskFull && !must_halt(victim, fault, step) => {
            assert!(outcome.err().is_none_or(|error| error.shortage().is_some()));
            history.check(&db);
            // A write that was under way on a thread may yet say that it ran short.
            history
                .run(3)
                .err()
                .inspect(|error| assert!(has_threads && error.shortage().is_some(), "{error}"));
        }
        Some(db) => {
            history.check(&db);
            // A write that has failed may be there or not, so no history can follow on from it.
            if outcome.is_ok() {
                history.run(3).err().inspect(assert_names_the_cause);
            }
        }
        None => assert!(outcome.is_err()),
    }
    let rng = &mut StdRng::seed_from_u64(seed ^ target as u64);
    history.cut().after_power_loss(rng).recover(rng);
    history.close().err().inspect(assert_names_the_cause);

    // The page cache still shows what a failed sync has dropped.
    let mut reopened = history.cut().recover(rng);
    reopened.take(Step::WriteSync).unwrap();
    reopened.cut().after_power_loss(rng).recover(rng);
    true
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

fn sweep(start: &Cut, has_threads: bool, faults: &[Fault], rng: &mut StdRng) -> usize {
    let seed = rng.random();
    let count = |(turn, &fault)| {
        let targets = (turn % stride()..).step_by(stride());
        targets.take_while(|&at| run(start, seed, has_threads, at, fault)).count()
    };
    faults.iter().enumerate().map(count).sum()
}

#[test]
fn any_call_of_a_new_store_can_fail_and_lose_nothing() {
    for_each_seed(1, "failed calls", |rng| sweep(&Cut::blank(FEW_KEYS), false, &FAULTS, rng));
}

#[test]
fn any_call_of_a_recovering_store_can_fail_and_lose_nothing() {
    for_each_seed(1, "failed calls", |rng| {
        sweep(&History::grown(FEW_KEYS, 20, rng).cut(), false, &FAULTS, rng)
    });
}

#[test]
fn any_call_of_a_store_with_threads_can_fail_and_lose_nothing() {
    for_each_seed(1, "failed calls", |rng| {
        let fault = FAULTS[rng.random_range(0..FAULTS.len())];
        sweep(&Cut::blank(FEW_KEYS), true, &[fault], rng)
    });
}
