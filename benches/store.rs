//! Lookups in a store, and a bulk load against the same entries by `put`.

use std::hint::black_box;

use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use skipstone::lab::{Keys, fill_value};
use skipstone::{Compression, Db, FilterPolicy, Options};
use tempfile::TempDir;

const KEYS: u64 = 1_000_000;
const BATCH_KEYS: u64 = 256;

fn empty_store(options: &Options) -> (Db, TempDir) {
    let dir = tempfile::tempdir().unwrap();
    (options.open(&dir).unwrap(), dir)
}

fn for_each_entry(keys: impl Iterator<Item = [u8; 16]>, mut store: impl FnMut(&[u8], &[u8])) {
    let mut value = [0; 100];
    for key in keys {
        fill_value(key, &mut value);
        store(&key, &value);
    }
}

fn put_and_settle(db: &Db, keys: impl Iterator<Item = [u8; 16]>) {
    for_each_entry(keys, |key, value| db.put(key, value).unwrap());
    db.flush().unwrap();
    db.wait_idle().unwrap();
}

fn lookups(criterion: &mut Criterion) {
    let keys = Keys::new(1);
    let policies = [
        ("bloom", FilterPolicy::bloom(10.0)),
        ("ribbon", FilterPolicy::ribbon(10.0)),
        ("no filter", FilterPolicy::none()),
    ];
    for (name, policy) in policies {
        let options = Options::default().filter(policy).memtable_bytes(4 << 20).cache_bytes(0);
        let (db, _dir) = empty_store(&options.compression(Compression::None));
        put_and_settle(&db, (0..KEYS).map(|index| keys.present(index)));

        let mut group = criterion.benchmark_group(format!("store, {name}"));
        let mut indexes = (0..KEYS).cycle();
        group.throughput(Throughput::Elements(BATCH_KEYS));
        for (name, key) in [("absent", Keys::absent as fn(_, _) -> _), ("present", Keys::present)] {
            let mut batch = || -> Vec<_> {
                indexes.by_ref().take(BATCH_KEYS as usize).map(|index| key(&keys, index)).collect()
            };
            group.bench_function(format!("get, {name}"), |bencher| {
                let get_each = |batch: &mut Vec<_>| {
                    batch.iter().for_each(|key| drop(black_box(db.get(key).unwrap())))
                };
                bencher.iter_batched_ref(&mut batch, get_each, BatchSize::PerIteration);
            });
            group.bench_function(format!("get_many, {name}"), |bencher| {
                bencher.iter_batched_ref(
                    &mut batch,
                    |batch| db.get_many(batch).unwrap(),
                    BatchSize::PerIteration,
                );
            });
        }
    }
}

fn sorted_load(criterion: &mut Criterion) {
    let mut sorted: Vec<_> = (0..KEYS).map(|index| Keys::new(1).present(index)).collect();
    sorted.sort_unstable();
    let by_put = |db: &Db| put_and_settle(db, sorted.iter().copied());
    let in_bulk = |db: &Db| {
        let mut load = db.bulk_load().unwrap();
        for_each_entry(sorted.iter().copied(), |key, value| load.put(key, value).unwrap());
        load.commit().unwrap();
        db.wait_idle().unwrap();
    };
    let mut group = criterion.benchmark_group("sorted load");
    group.sample_size(10).throughput(Throughput::Elements(KEYS));
    for (name, load) in [("put", &by_put as &dyn Fn(&Db)), ("bulk_load", &in_bulk)] {
        group.bench_function(name, |bencher| {
            bencher.iter_batched_ref(
                || empty_store(&Options::default()),
                |(db, _)| load(db),
                BatchSize::PerIteration,
            );
        });
    }
}

criterion_group!(benches, lookups, sorted_load);
criterion_main!(benches);
