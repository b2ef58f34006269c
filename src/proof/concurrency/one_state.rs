//! Writers move markers on in a fixed order, each by another path, while readers check that order.

use std::sync::Arc;
use std::thread;
use std::time::UNIX_EPOCH;

use bytes::Bytes;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::fs::memory::MemoryFs;
use crate::proof::harness::{STORE, for_each_seed, options, with_threads};
use crate::{Db, Error, Result, Snapshot, WriteBatch};

const WRITERS: usize = 2;
const READERS: usize = 4;
const ROUNDS: u64 = 150;
/// In the order in which a round moves them. Between the two halves, it deletes a range.
const MARKERS: [&str; 6] = ["put", "batch 1", "batch 2", "load", "transaction", "last"];

fn marker(writer: usize, name: &str) -> String {
    format!("{writer}/m/{name}")
}

fn queued(writer: usize, round: u64) -> String {
    format!("{writer}/q/{round:04}")
}

fn write_rounds(db: &Db, writer: usize, rng: &mut StdRng) -> Result<()> {
    for round in 1..=ROUNDS {
        let value = round.to_be_bytes();
        db.put(marker(writer, "put"), value)?;

        let mut batch = WriteBatch::new();
        batch.put(marker(writer, "batch 1"), value);
        batch.put(marker(writer, "batch 2"), value);
        db.write(batch)?;

        db.delete_range(queued(writer, 0)..queued(writer, round))?;

        let mut load = db.bulk_load()?;
        load.put(marker(writer, "load"), value)?;
        load.commit()?;

        let mut transaction = db.begin();
        transaction.put(marker(writer, "transaction"), value);
        transaction.commit()?;

        db.put(marker(writer, "last"), value)?;
        match rng.random_range(0..20) {
            0 => db.compact()?,
            1..4 => db.flush()?,
            _ => {}
        }
    }
    Ok(())
}

fn number(value: Option<Bytes>) -> u64 {
    value.map_or(0, |value| u64::from_be_bytes(*value.first_chunk().unwrap()))
}

/// A state that existed is somewhere within one round.
fn assert_in_order(rounds: &[u64]) {
    let is_one_round =
        rounds.is_sorted_by(|a, b| a >= b) && rounds[0] <= rounds[rounds.len() - 1] + 1;
    assert!(is_one_round && rounds[1] == rounds[2], "broken promise: markers at {rounds:?}");
}

fn check(snapshot: &Snapshot, writer: usize) {
    let mut rounds =
        Vec::from(MARKERS.map(|name| number(snapshot.get(marker(writer, name)).unwrap())));
    let first_queued = snapshot.prefix(format!("{writer}/q/")).next().unwrap().unwrap().1;
    rounds.insert(3, number(Some(first_queued)));
    assert_in_order(&rounds);
}

fn observe(db: &Db, fs: &MemoryFs, rng: &mut StdRng) {
    let writer = rng.random_range(0..WRITERS);
    let keys = MARKERS.map(|name| marker(writer, name));
    match rng.random_range(0..400) {
        0 => {
            let copy = format!("/data/{}", rng.random::<u64>());
            db.checkpoint(&copy).unwrap();
            check(&options(fs).open(copy).unwrap().snapshot(), writer);
        }
        1 => match options(fs).read_only(true).open(STORE) {
            Ok(reader) => check(&reader.snapshot(), writer),
            Err(error) => assert!(matches!(error, Error::Stale { .. }), "{error}"),
        },
        2..60 => check(&db.snapshot(), writer),
        60..120 => {
            let found: Vec<_> = db.prefix(marker(writer, "")).map(Result::unwrap).collect();
            let value =
                |key| found.iter().find(|entry| entry.0 == key).map(|entry| entry.1.clone());
            assert_in_order(&keys.map(|key| number(value(key))));
        }
        120..160 => assert_values_in_order(db.begin().get_many(&keys).unwrap()),
        _ => assert_values_in_order(db.get_many(&keys).unwrap()),
    }
}

fn assert_values_in_order(values: Vec<Option<Bytes>>) {
    let rounds: Vec<_> = values.into_iter().map(number).collect();
    assert_in_order(&rounds);
}

fn open_with_queues(fs: &MemoryFs) -> Db {
    // The clock is the user's code, which runs in the middle of many a call.
    let clock = || {
        thread::yield_now();
        UNIX_EPOCH
    };
    let db = with_threads(options(fs)).memtable_bytes(32 << 10).clock(clock).open(STORE).unwrap();

    for writer in 0..WRITERS {
        for round in 0..=ROUNDS {
            db.put(queued(writer, round), round.to_be_bytes()).unwrap();
        }
    }
    db
}

#[test]
fn every_reader_sees_a_state_that_existed_whatever_runs_beside_it() {
    for_each_seed(2, "concurrent reads", |rng| {
        let fs = &MemoryFs::default();
        let db = &open_with_queues(fs);

        thread::scope(|scope| {
            let mut writers = Vec::new();
            for writer in 0..WRITERS {
                let mut rng = StdRng::from_rng(rng);
                writers.push(scope.spawn(move || write_rounds(db, writer, &mut rng).unwrap()));
            }
            let writers = Arc::new(writers);

            let mut readers = Vec::new();
            for _ in 0..READERS {
                let mut rng = StdRng::from_rng(rng);
                let writers = writers.clone();
                readers.push(scope.spawn(move || {
                    let mut reads = 0;
                    while !writers.iter().all(|writer| writer.is_finished()) {
                        observe(db, fs, &mut rng);
                        reads += 1;
                    }
                    reads
                }));
            }

            let reads = readers.into_iter().map(|reader| reader.join().unwrap()).sum();
            assert!(reads > 0, "no reader ran beside the writers");
            reads
        })
    });
}
