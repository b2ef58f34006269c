//! The scheduler's decisions, for stores in known states.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use super::scheduler::{Decision, Goal, Job, Running, Schedule, Situation, next_expiry, schedule};
use super::write_rate::WriteRate::{Burst, Quiet, Trickle, Unknown};
use crate::base::entry::Entry;
use crate::base::key::End;
use crate::base::writes::KeyspaceId;
use crate::compaction::{DefaultPolicy, FreeSpace, MAX_RUNS, OVERDUE_RUNS, Picker};
use crate::fs::memory::MemoryFs;
use crate::memtable::Memtable;
use crate::tree::Run;
use crate::version::{Edit, View};
use crate::{Compression, Db, Options};

const MEMTABLE_BYTES: usize = 1 << 20;

/// What the scheduler has decided, in a form that can be compared.
#[derive(Debug, PartialEq)]
enum Next {
    RemoveDroppedFiles,
    Freeze,
    Flush,
    /// The ids of the keyspaces.
    Compact(Vec<KeyspaceId>),
    Wait,
    NoSpace,
    Done,
}

fn next(schedule: Schedule) -> Next {
    match schedule.decision {
        Decision::Start(Job::RemoveDroppedFiles) => Next::RemoveDroppedFiles,
        Decision::Start(Job::Flush) => Next::Flush,
        Decision::Start(Job::Compact(steps)) => {
            Next::Compact(steps.iter().map(|step| step.tree.id).collect())
        }
        Decision::Freeze => Next::Freeze,
        Decision::Wait => Next::Wait,
        Decision::NoSpace => Next::NoSpace,
        Decision::Done => Next::Done,
    }
}

/// A store that does nothing by itself, and all else that the scheduler is told.
struct Case {
    db: Db,
    running: Running,
    disk_free_bytes: Option<u64>,
    log_bytes: u64,
    merged_bytes: u64,
    jobs_ended: u64,
    has_dropped_files: bool,
    has_compaction_failed: bool,
}

impl Case {
    fn new() -> Self {
        let mut options = Options::default()
            .background_threads(0)
            .memtable_bytes(MEMTABLE_BYTES)
            .compression(Compression::None)
            .clock(|| UNIX_EPOCH);
        options.fs = Arc::new(MemoryFs::default());

        Self {
            db: options.open("/data/store").unwrap(),
            running: Running::default(),
            disk_free_bytes: None,
            log_bytes: 0,
            merged_bytes: 0,
            jobs_ended: 0,
            has_dropped_files: false,
            has_compaction_failed: false,
        }
    }

    /// Makes a keyspace of so many overlapping runs, with no merge on the way. Returns its id.
    fn add_keyspace(&self, runs: usize, keys_per_run: usize) -> KeyspaceId {
        let name = format!("keyspace {}", self.db.keyspace_names().len());
        self.db.keyspace(&name).unwrap();

        let versions = &self.db.engine().versions;
        let version = versions.version();
        let (_, tree) = version.named(&name).unwrap();
        let mut new_runs = Vec::new();
        for run in 0..runs {
            let mut writer = versions.start_run(tree, MEMTABLE_BYTES as u64, version.sequence());
            for key in (0..keys_per_run).map(|at| format!("{:06}", at * runs + run)) {
                writer.add(Entry::value(key.as_bytes(), &[0; 20])).unwrap();
            }
            new_runs.push(Run::new(0, writer.finish(&End::Open).unwrap()));
        }

        let edit = Edit::ReplaceRuns { keyspace: tree.id, replaced: 0, runs: new_runs };
        versions.commit(vec![edit]).unwrap();
        tree.id
    }

    /// Freezes a memtable, and returns the goal of flushing it.
    fn freeze(&self) -> Goal {
        self.db.put("key", [0; 1000]).unwrap();
        self.db.engine().lock_writer().unwrap().freeze().unwrap();
        Goal::Flush(self.frozen().sequence())
    }

    fn frozen(&self) -> Arc<Memtable> {
        self.db.engine().versions.view().frozen.clone().unwrap()
    }

    fn with_situation<T>(&self, ask: impl FnOnce(&Situation<'_>) -> T) -> T {
        let view: &View = &self.db.engine().versions.view();
        let space = FreeSpace::of(view, MEMTABLE_BYTES, self.disk_free_bytes);

        ask(&Situation {
            view,
            picker: Picker { policy: &DefaultPolicy, space, now: 0, has_filter_cap: true },
            running: &self.running,
            memtable_bytes: MEMTABLE_BYTES,
            log_bytes: self.log_bytes,
            merged_bytes: self.merged_bytes,
            jobs_ended: self.jobs_ended,
            has_dropped_files: self.has_dropped_files,
            needs_upgrade: false,
            has_compaction_failed: self.has_compaction_failed,
        })
    }

    fn schedule(&self, goal: Goal) -> Schedule {
        self.with_situation(|situation| schedule(goal, situation))
    }

    fn next(&self, goal: Goal) -> Next {
        next(self.schedule(goal))
    }

    fn start_compacting(&mut self, keyspace: KeyspaceId) {
        self.running.jobs += 1;
        self.running.keyspaces.insert(keyspace);
    }
}

#[test]
fn the_write_rate_decides_how_many_runs_are_too_many() {
    let case = Case::new();
    let few = case.add_keyspace(4, 10);
    assert_eq!(case.next(Goal::Maintain(Unknown)), Next::Done);
    assert_eq!(case.next(Goal::Maintain(Burst)), Next::Done);
    assert_eq!(case.next(Goal::Maintain(Trickle)), Next::Compact(vec![few]));

    let many = case.add_keyspace(14, 10);
    assert_eq!(case.next(Goal::Maintain(Burst)), Next::Compact(vec![many]));
}

#[test]
fn small_compactions_share_a_job_and_go_smallest_first() {
    let case = Case::new();
    let larger = case.add_keyspace(4, 50);
    let smaller = case.add_keyspace(4, 10);
    case.add_keyspace(3, 10);

    let schedule = case.schedule(Goal::Maintain(Quiet));
    assert!(!schedule.has_more_compactions);
    assert_eq!(next(schedule), Next::Compact(vec![smaller, larger]));

    for _ in 0..40 {
        case.add_keyspace(4, 2);
    }
    let schedule = case.schedule(Goal::Maintain(Quiet));
    assert!(schedule.has_more_compactions);
    assert!(matches!(next(schedule), Next::Compact(keyspaces) if keyspaces.len() == 32));
}

#[test]
fn keyspaces_are_compacted_side_by_side_but_only_while_space_is_ample() {
    let mut case = Case::new();
    let first = case.add_keyspace(4, 10);
    let second = case.add_keyspace(4, 10);

    case.start_compacting(first);
    assert_eq!(case.next(Goal::Maintain(Quiet)), Next::Compact(vec![second]));

    case.disk_free_bytes = Some(100_000);
    assert_eq!(case.next(Goal::Maintain(Quiet)), Next::Wait);

    case.disk_free_bytes = None;
    case.start_compacting(second);
    assert_eq!(case.next(Goal::Maintain(Quiet)), Next::Wait);
}

#[test]
fn a_manual_compaction_goes_before_any_other() {
    let mut case = Case::new();
    case.add_keyspace(4, 10);
    case.running.manual_waiters = 1;
    assert_eq!(case.next(Goal::Maintain(Quiet)), Next::Wait);
}

#[test]
fn a_frozen_memtable_is_flushed_once_and_before_any_compaction() {
    let mut case = Case::new();
    let keyspace = case.add_keyspace(14, 10);
    let flush = case.freeze();
    assert_eq!(case.next(flush), Next::Flush);
    assert_eq!(case.next(Goal::Maintain(Burst)), Next::Flush);
    assert_eq!(case.next(Goal::Flush(Default::default())), Next::Done);

    case.running = Running { jobs: 1, is_flushing: true, ..Running::default() };
    assert_eq!(case.next(flush), Next::Wait);
    assert_eq!(case.next(Goal::Maintain(Burst)), Next::Compact(vec![keyspace]));
}

#[test]
fn a_flush_pays_for_itself_while_compaction_is_overdue() {
    let mut case = Case::new();
    case.add_keyspace(OVERDUE_RUNS - 1, 10);
    let flush = case.freeze();
    assert_eq!(case.next(flush), Next::Flush);

    let overdue = case.add_keyspace(OVERDUE_RUNS, 10);
    let owed_bytes = 8 * case.frozen().entry_bytes();
    assert_eq!(case.next(flush), Next::Compact(vec![overdue]));
    assert_eq!(case.next(Goal::AddRun { bytes: 1 }), Next::Compact(vec![overdue]));

    case.merged_bytes = owed_bytes - 100;
    case.start_compacting(overdue);
    let waiting = case.schedule(flush);
    assert_eq!(waiting.merge_debt_bytes, 100);
    assert_eq!(next(waiting), Next::Wait);

    case.merged_bytes = owed_bytes;
    assert_eq!(case.next(flush), Next::Flush);
}

#[test]
fn no_payment_lets_a_flush_past_the_cap_on_runs_unless_merging_cannot_help() {
    let mut case = Case::new();
    let at_cap = case.add_keyspace(MAX_RUNS, 200);
    let flush = case.freeze();
    case.merged_bytes = u64::MAX;
    assert_eq!(case.next(flush), Next::Compact(vec![at_cap]));

    case.has_compaction_failed = true;
    assert_eq!(case.next(flush), Next::Flush);

    case.has_compaction_failed = false;
    case.disk_free_bytes = Some(2000);
    assert_eq!(case.next(flush), Next::Flush);
}

#[test]
fn what_does_not_fit_is_given_up_only_once_no_job_may_free_space() {
    let mut case = Case::new();
    case.add_keyspace(4, 200);
    case.disk_free_bytes = Some(0);
    assert_eq!(case.next(Goal::Maintain(Quiet)), Next::NoSpace);
    assert_eq!(case.next(Goal::ReclaimSpace), Next::Done);

    case.running.jobs = 1;
    assert_eq!(case.next(Goal::ReclaimSpace), Next::Wait);

    case.has_dropped_files = true;
    assert_eq!(case.next(Goal::ReclaimSpace), Next::RemoveDroppedFiles);
}

#[test]
fn a_memtable_is_flushed_early_for_a_large_idle_log_or_for_what_it_deletes() {
    let mut case = Case::new();
    case.add_keyspace(1, 2000);
    case.db.put("key", "").unwrap();
    assert_eq!(case.next(Goal::Maintain(Quiet)), Next::Done);

    case.log_bytes = 300 << 10;
    assert_eq!(case.next(Goal::Maintain(Trickle)), Next::Done);
    assert_eq!(case.next(Goal::Maintain(Quiet)), Next::Freeze);

    case.db.keyspace("keyspace 0").unwrap().delete_range("0".."1").unwrap();
    assert_eq!(case.next(Goal::Maintain(Burst)), Next::Done);
    assert_eq!(case.next(Goal::Maintain(Trickle)), Next::Freeze);
}

#[test]
fn it_says_when_expiry_will_make_a_compaction_due() {
    let case = Case::new();
    case.add_keyspace(1, 2000);
    assert_eq!(case.with_situation(next_expiry), None);

    for key in 0..2000u32 {
        case.db.put_with_ttl(key.to_be_bytes(), [0; 100], Duration::from_secs(60)).unwrap();
    }
    case.db.flush().unwrap();
    assert_eq!(case.with_situation(next_expiry), Some(60_000_000));
}

#[test]
fn among_very_many_keyspaces_each_job_looks_at_the_next_few() {
    let mut case = Case::new();
    let keyspaces: Vec<_> = (0..300).map(|_| case.add_keyspace(4, 1)).collect();

    let mut chosen = Vec::new();
    for jobs_ended in 0..3 {
        case.jobs_ended = jobs_ended;
        let Next::Compact(job) = case.next(Goal::Maintain(Quiet)) else { panic!("none is due") };
        chosen.push(job);
    }

    assert!(chosen[0].iter().all(|id| keyspaces[..128].contains(id)));
    assert!(chosen[1].iter().all(|id| keyspaces[127..255].contains(id)));
    assert!(chosen[2].iter().all(|id| !keyspaces[127..255].contains(id)));
}
