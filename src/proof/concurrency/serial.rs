//! Concurrent transactions, checked against the order in which their commits reach the log.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use parking_lot::RwLock;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::fs::memory::{Call, MemoryFs};
use crate::proof::harness::{STORE, boot, for_each_seed, options, with_threads};
use crate::proof::model::NEVER;
use crate::{Db, Error, Keyspace, Result, Transaction, TransactionKeyspace};

const KEYS: u8 = 12;
const THREADS: u32 = 4;
const TRANSACTIONS: u32 = 300;

thread_local! {
    /// The place of this thread's last write to a log, among those of all threads.
    static LAST_LOG_WRITE: Cell<u64> = const { Cell::new(0) };
}

/// A key, and the id of the transaction that wrote it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Entry {
    key: u8,
    writer: u32,
}

#[derive(Clone, Copy)]
struct Stored {
    writer: u32,
    expiry_seconds: u64,
}

type Model = [BTreeMap<u8, Stored>; 2];

#[derive(Clone, Debug)]
enum Operation {
    Scan { keys: Range<u8>, most: usize, is_backward: bool, found: Vec<Entry> },
    Get { key: u8, found: Option<u32> },
    Put { key: u8, ttl_seconds: Option<u64> },
    Delete { keys: Range<u8> },
}

impl Operation {
    fn is_write(&self) -> bool {
        matches!(self, Self::Put { .. } | Self::Delete { .. })
    }
}

#[derive(Debug)]
struct Step {
    keyspace: usize,
    operation: Operation,
}

#[derive(Debug)]
enum Outcome {
    OnlyRead,
    Committed { place_in_log: u64 },
    Refused,
}

#[derive(Debug)]
struct Record {
    id: u32,
    steps: Vec<Step>,
    outcome: Outcome,
    /// When it took effect: at its commit if it wrote, and otherwise at its start.
    seconds: u64,
}

impl Record {
    /// Runs it alone on `model`, and says whether it would have read the same.
    fn replay(&self, model: &mut Model) -> bool {
        self.steps.iter().all(|step| self.replay_step(&step.operation, &mut model[step.keyspace]))
    }

    fn replay_step(&self, operation: &Operation, contents: &mut BTreeMap<u8, Stored>) -> bool {
        contents.retain(|_, stored| self.seconds < stored.expiry_seconds);

        match operation {
            Operation::Get { key, found } => contents.get(key).map(|it| it.writer) == *found,
            Operation::Scan { keys, most, is_backward, found } => {
                let stored = contents.range(keys.clone());
                let mut all: Vec<_> =
                    stored.map(|(&key, it)| Entry { key, writer: it.writer }).collect();
                if *is_backward {
                    all.reverse();
                }
                all.iter().take(*most).eq(found)
            }
            Operation::Put { key, ttl_seconds } => {
                let expiry_seconds = ttl_seconds.map_or(NEVER, |ttl| self.seconds + ttl);
                contents.insert(*key, Stored { writer: self.id, expiry_seconds });
                true
            }
            Operation::Delete { keys } => {
                contents.retain(|key, _| !keys.contains(key));
                true
            }
        }
    }
}

struct Arena {
    db: Db,
    keyspaces: [Keyspace; 2],
    seconds: Arc<AtomicU64>,
    /// The clock moves only under the write lock, so the time of each start and commit is known.
    ticking: RwLock<()>,
}

impl Arena {
    fn open() -> Self {
        let fs = MemoryFs::default();
        let log_writes = AtomicU64::new(0);
        fs.watch(move |call, path, _| {
            if call == Call::Write && path.ends_with(".wal") {
                LAST_LOG_WRITE.set(log_writes.fetch_add(1, SeqCst));
            }
            None
        });

        let seconds = Arc::new(AtomicU64::new(0));
        let shown = seconds.clone();
        let clock = move || UNIX_EPOCH + Duration::from_secs(shown.load(SeqCst));
        let db = options(&fs).memtable_bytes(2 << 10).clock(clock).open(STORE).unwrap();

        let keyspaces = ["a", "b"].map(|name| db.keyspace(name).unwrap());
        Self { db, keyspaces, seconds, ticking: RwLock::new(()) }
    }

    fn run(&self, ids: Range<u32>, rng: &mut StdRng) -> Vec<Record> {
        let mut records = Vec::new();
        for id in ids {
            records.push(self.run_one(id, rng));
            match rng.random_range(0..40) {
                0 => self.db.flush().unwrap(),
                1 => self.db.wait_idle().unwrap(),
                2..6 => {
                    let _ticking = self.ticking.write();
                    self.seconds.fetch_add(1, SeqCst);
                }
                _ => {}
            }
        }
        records
    }

    fn run_one(&self, id: u32, rng: &mut StdRng) -> Record {
        let no_tick = self.ticking.read();
        let start_seconds = self.seconds.load(SeqCst);
        let mut transaction = self.db.begin();
        drop(no_tick);

        let mut steps = Vec::new();
        for _ in 0..rng.random_range(1..5) {
            let keyspace = rng.random_range(0..self.keyspaces.len());
            let operation = operate(transaction.keyspace(&self.keyspaces[keyspace]), id, rng);
            steps.push(Step { keyspace, operation });
            thread::yield_now();
        }

        let writes = steps.iter().filter(|step| step.operation.is_write()).count();
        if writes == 0 {
            transaction.commit().unwrap();
            return Record { id, steps, outcome: Outcome::OnlyRead, seconds: start_seconds };
        }

        let _no_tick = self.ticking.read();
        let outcome = match transaction.commit() {
            Ok(()) => Outcome::Committed { place_in_log: LAST_LOG_WRITE.get() },
            Err(Error::Conflict) if writes < steps.len() => Outcome::Refused,
            Err(error) => panic!("broken promise: {error} for {steps:?}"),
        };
        Record { id, steps, outcome, seconds: self.seconds.load(SeqCst) }
    }
}

fn writer_of(value: &[u8]) -> u32 {
    u32::from_be_bytes(*value.first_chunk().unwrap())
}

fn operate(mut target: TransactionKeyspace<'_>, id: u32, rng: &mut StdRng) -> Operation {
    let key = rng.random_range(0..KEYS);
    match rng.random_range(0..10) {
        0..3 => Operation::Get { key, found: target.get([key]).unwrap().as_deref().map(writer_of) },
        3..5 => scan(&target, key..key + rng.random_range(1..5), rng),
        5 => {
            target.put([key], id.to_be_bytes());
            Operation::Put { key, ttl_seconds: None }
        }
        6..8 => {
            let ttl_seconds = rng.random_range(1..4);
            target.put_with_ttl([key], id.to_be_bytes(), Duration::from_secs(ttl_seconds));
            Operation::Put { key, ttl_seconds: Some(ttl_seconds) }
        }
        8 => {
            target.delete([key]);
            Operation::Delete { keys: key..key + 1 }
        }
        _ => {
            target.delete_range([key]..[key + 3]);
            Operation::Delete { keys: key..key + 3 }
        }
    }
}

fn scan(source: &TransactionKeyspace<'_>, keys: Range<u8>, rng: &mut StdRng) -> Operation {
    let most = rng.random_range(1..4);
    let is_backward = rng.random();

    let mut iter = source.range([keys.start]..[keys.end]);
    let mut found = Vec::new();
    for _ in 0..most {
        let Some(entry) = (if is_backward { iter.next_back() } else { iter.next() }) else { break };
        let (key, value) = entry.unwrap();
        found.push(Entry { key: key[0], writer: writer_of(&value) });
    }
    Operation::Scan { keys, most, is_backward, found }
}

fn check_serial_order(records: &[Record]) {
    let mut writers = BTreeMap::new();
    let mut readers = Vec::new();
    let mut refused = 0;
    for record in records {
        match record.outcome {
            Outcome::Committed { place_in_log } => {
                assert!(writers.insert(place_in_log, record).is_none(), "a commit wrote no log");
            }
            Outcome::OnlyRead => readers.push(record),
            Outcome::Refused => refused += 1,
        }
    }

    // A store that refused all who read and write would pass the rest.
    let has_read = |record: &&&Record| record.steps.iter().any(|step| !step.operation.is_write());
    let validated = writers.values().filter(has_read).count();
    assert!(validated > refused / 2, "broken promise: {validated} commit, {refused} are refused");

    let mut model = Model::default();
    let mut states = vec![model.clone()];
    for record in writers.values() {
        assert!(record.replay(&mut model), "broken promise: {record:?}");
        states.push(model.clone());
    }
    for record in readers {
        let has_existed = states.iter().any(|state| record.replay(&mut state.clone()));
        assert!(has_existed, "broken promise: {record:?}");
    }
}

#[test]
fn concurrent_transactions_read_what_they_would_have_in_the_order_of_their_commits() {
    for_each_seed(3, "transactions", |rng| {
        let arena = &Arena::open();
        let records: Vec<_> = thread::scope(|scope| {
            let mut threads = Vec::new();
            for number in 0..THREADS {
                let mut rng = StdRng::from_rng(rng);
                let ids = number * TRANSACTIONS..(number + 1) * TRANSACTIONS;
                threads.push(scope.spawn(move || arena.run(ids, &mut rng)));
            }
            threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
        });

        assert!(arena.db.stats().flushes > 0);
        check_serial_order(&records);
        records.len()
    });
}

const ACCOUNT_KINDS: [&str; 2] = ["current", "savings"];

fn balance(value: Option<Bytes>) -> i64 {
    value.map_or(0, |value| i64::from_be_bytes(*value.first_chunk().unwrap()))
}

fn assert_balanced(db: &Db) {
    let snapshot = db.snapshot();
    let mut sum = 0;
    for name in ACCOUNT_KINDS {
        for account in snapshot.keyspace(&db.keyspace(name).unwrap()).iter() {
            sum += balance(Some(account.unwrap().1));
        }
    }
    assert_eq!(sum, 0, "broken promise");
}

fn credit(transaction: &mut Transaction, kind: &Keyspace, account: u8, amount: i64) -> Result<()> {
    let held = balance(transaction.keyspace(kind).get([account])?);
    thread::yield_now();
    transaction.keyspace(kind).put([account], (held + amount).to_be_bytes());
    Ok(())
}

fn transfer(db: &Db, rng: &mut StdRng) {
    let [current, savings] = ACCOUNT_KINDS.map(|name| db.keyspace(name).unwrap());
    let payer = rng.random_range(0..4);
    let payee = rng.random_range(0..4);
    let amount = rng.random_range(-99..99);

    let work = |transaction: &mut Transaction| {
        credit(transaction, &current, payer, -amount)?;
        credit(transaction, &savings, payee, amount)
    };
    db.transact(work).unwrap();
}

#[test]
fn transfers_between_keyspaces_keep_their_sum_through_threads_and_power_cuts() {
    const ROUNDS: usize = 50;

    for_each_seed(2, "power cuts", |rng| {
        let fs = &MemoryFs::default();
        let db = &with_threads(options(fs)).open(STORE).unwrap();
        for name in ACCOUNT_KINDS {
            db.keyspace(name).unwrap();
        }

        let run = |mut rng: StdRng| {
            for _ in 0..ROUNDS {
                for _ in 0..5 {
                    transfer(db, &mut rng);
                }
                if rng.random_ratio(1, 3) {
                    db.sync().unwrap();
                }
                assert_balanced(db);
                assert_balanced(&boot(fs.disk().after_power_loss(&mut rng)).unwrap());
            }
        };
        thread::scope(|scope| {
            for _ in 0..THREADS {
                let rng = StdRng::from_rng(rng);
                scope.spawn(move || run(rng));
            }
        });
        THREADS as usize * ROUNDS
    });
}
