//! Concurrent transactions, checked against the order in which the log holds their commits.

use std::collections::{BTreeMap, HashMap};
use std::thread;

use bytes::Bytes;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{STORE, boot, for_each_seed, options, with_threads};
use crate::base::writes::{self, Batch};
use crate::fs::memory::MemoryFs;
use crate::fs::{Dir, Pool};
use crate::wal::{LogReader, Logged};
use crate::{Db, Error, Keyspace, Result, Transaction};

const KEYS: u8 = 12;
const THREADS: u32 = 4;
const TRANSACTIONS: u32 = 300;
/// Each commit puts its number here, which nobody reads, so that the log shows the order.
const SIGNATURE: &[u8] = b"signature";

/// By keyspace and key, the number of the transaction that wrote it.
type Model = BTreeMap<(usize, u8), u32>;

#[derive(Clone, Debug)]
enum Operation {
    /// Up to so many entries from either end of a range, and what they were.
    Scan {
        start: u8,
        end: u8,
        most: usize,
        is_backward: bool,
        found: Vec<(u8, u32)>,
    },
    Get(u8, Option<u32>),
    Put(u8),
    Delete(u8, u8),
}

type Record = Vec<(usize, Operation)>;

fn number(value: &[u8]) -> u32 {
    u32::from_be_bytes(*value.first_chunk().unwrap())
}

fn operate(txn: &mut Transaction, keyspace: &Keyspace, id: u32, rng: &mut StdRng) -> Operation {
    let (mut txn, key) = (txn.keyspace(keyspace), rng.random_range(0..KEYS));
    match rng.random_range(0..10) {
        0..3 => Operation::Get(key, txn.get([key]).unwrap().as_deref().map(number)),
        3..5 => {
            let (end, most, is_backward) =
                (key + rng.random_range(1..5), rng.random_range(1..4), rng.random());
            let mut iter = txn.range([key]..[end]);
            let entries =
                std::iter::from_fn(|| if is_backward { iter.next_back() } else { iter.next() });
            let found =
                entries.take(most).map(Result::unwrap).map(|(key, value)| (key[0], number(&value)));
            Operation::Scan { start: key, end, most, is_backward, found: found.collect() }
        }
        5..8 => (txn.put([key], id.to_be_bytes()), Operation::Put(key)).1,
        8 => (txn.delete([key]), Operation::Delete(key, key + 1)).1,
        _ => (txn.delete_range([key]..[key + 3]), Operation::Delete(key, key + 3)).1,
    }
}

/// Runs `record` alone on `model`, and says whether it would have read the same.
fn replay(record: &Record, id: u32, model: &mut Model) -> bool {
    record.iter().all(|&(keyspace, ref operation)| match *operation {
        Operation::Get(key, found) => model.get(&(keyspace, key)).copied() == found,
        Operation::Scan { start, end, most, is_backward, ref found } => {
            let mut all: Vec<_> = model
                .range((keyspace, start)..(keyspace, end))
                .map(|(key, id)| (key.1, *id))
                .collect();
            is_backward.then(|| all.reverse());
            all.iter().take(most).eq(found)
        }
        Operation::Put(key) => (model.insert((keyspace, key), id), true).1,
        Operation::Delete(start, end) => {
            (model.retain(|key, _| !((keyspace, start)..(keyspace, end)).contains(key)), true).1
        }
    })
}

/// The transactions that committed, each with whether it wrote.
fn run_transactions(
    db: &Db,
    keyspaces: &[Keyspace],
    first: u32,
    rng: &mut StdRng,
) -> Vec<(u32, Record, bool)> {
    let mut committed = Vec::new();
    for id in first..first + TRANSACTIONS {
        let (mut txn, mut record) = (db.begin(), Record::new());
        for _ in 0..rng.random_range(1..5) {
            let at = rng.random_range(0..keyspaces.len());
            record.push((at, operate(&mut txn, &keyspaces[at], id, rng)));
            thread::yield_now();
        }
        let writes = record
            .iter()
            .any(|(_, operation)| matches!(operation, Operation::Put(_) | Operation::Delete(..)));
        writes.then(|| txn.put(SIGNATURE, id.to_be_bytes()));
        match txn.commit() {
            Ok(()) => committed.push((id, record, writes)),
            Err(error) => assert!(matches!(error, Error::Conflict) && writes, "{error}"),
        }
    }
    committed
}

fn commit_order(fs: &MemoryFs) -> Vec<u32> {
    let mut log =
        LogReader::open(&Dir::hold(fs, STORE.as_ref(), Pool::new(1)).unwrap(), 1).unwrap();
    let (id, mut order) = (log.header().unwrap().id, Vec::new());
    let note = |logged: Logged<'_>| {
        let Logged::Batch(batch) = logged else { return Ok(()) };
        if let Some(last) = Batch::parse(batch)?.writes().last()
            && let writes::Operation::Entry { key: SIGNATURE, payload, .. } = last.operation
        {
            order.push(number(payload.inline));
        }
        Ok(())
    };
    log.replay(id, 0, note).unwrap();
    order
}

#[test]
fn concurrent_transactions_read_what_they_would_have_in_the_order_of_their_commits() {
    for_each_seed(3, "transactions", |rng| {
        let fs = MemoryFs::default();
        let db = &options(&fs).memtable_bytes(16 << 20).open(STORE).unwrap();
        let keyspaces = &[db.keyspace("a").unwrap(), db.keyspace("b").unwrap()];
        let committed: Vec<_> = thread::scope(|scope| {
            let start = |thread| {
                let mut rng = StdRng::from_rng(rng);
                scope
                    .spawn(move || run_transactions(db, keyspaces, thread * TRANSACTIONS, &mut rng))
            };
            let threads: Vec<_> = (0..THREADS).map(start).collect();
            threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
        });
        let writers: HashMap<_, _> =
            committed.iter().filter(|txn| txn.2).map(|(id, record, _)| (*id, record)).collect();
        let (order, mut states) = (commit_order(&fs), vec![Model::new()]);
        assert_eq!(order.len(), writers.len());
        for id in order {
            let mut model = states[states.len() - 1].clone();
            assert!(
                replay(writers[&id], id, &mut model),
                "broken promise: {id} read {:?}",
                writers[&id]
            );
            states.push(model);
        }
        for (id, record, _) in committed.iter().filter(|txn| !txn.2) {
            assert!(
                states.iter().any(|model| replay(record, *id, &mut model.clone())),
                "broken promise: {record:?}"
            );
        }
        committed.len()
    });
}

fn balance(value: Option<Bytes>) -> i64 {
    value.map_or(0, |value| i64::from_be_bytes(*value.first_chunk().unwrap()))
}

fn assert_balanced(db: &Db) {
    let snapshot = db.snapshot();
    let accounts = ["current", "savings"]
        .into_iter()
        .flat_map(|name| snapshot.keyspace(&db.keyspace(name).unwrap()).iter());
    assert_eq!(
        accounts.map(|account| balance(Some(account.unwrap().1))).sum::<i64>(),
        0,
        "broken promise"
    );
}

#[test]
fn transfers_between_keyspaces_keep_their_sum_through_threads_and_power_cuts() {
    for_each_seed(2, "power cuts", |rng| {
        let fs = &MemoryFs::default();
        let db = &with_threads(options(fs)).open(STORE).unwrap();
        let keyspaces = &["current", "savings"].map(|name| db.keyspace(name).unwrap());
        let transfer = |rng: &mut StdRng| {
            let (keys, amount) =
                (rng.random::<[u8; 2]>().map(|key| [key % 4]), rng.random_range(-99..99i64));
            db.transact(|txn| {
                for ((keyspace, key), amount) in keyspaces.iter().zip(keys).zip([amount, -amount]) {
                    let held = balance(txn.keyspace(keyspace).get(key)?);
                    thread::yield_now();
                    txn.keyspace(keyspace).put(key, (held + amount).to_be_bytes());
                }
                Ok::<_, Error>(())
            })
        };
        thread::scope(|scope| {
            for mut rng in [(); 4].map(|()| StdRng::from_rng(rng)) {
                scope.spawn(move || {
                    for _ in 0..50 {
                        (0..5).try_for_each(|_| transfer(&mut rng)).unwrap();
                        rng.random_ratio(1, 3).then(|| db.sync().unwrap());
                        assert_balanced(db);
                        assert_balanced(&boot(fs.disk().after_power_loss(&mut rng)).unwrap());
                    }
                });
            }
        });
        4 * 50
    });
}
