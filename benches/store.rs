//! Lookups in a store, and a bulk load against the same entries by `put`.

use std::hint::black_box;

use criterion::measurement::WallTime;
use criterion::{
    BatchSize, BenchmarkGroup, Criterion, Throughput, criterion_group, criterion_main,
};
use skipstone::lab::{Keys, fill_value};
use skipstone::{Compression, Db, FilterPolicy, Options};
use tempfile::TempDir;

const KEYS: u64 = 1_000_000;
const BATCH_KEYS: u64 = 256;

type Key = [u8; 16];

fn empty_store(options: &Options) -> (Db, TempDir) {
    let dir = tempfile::tempdir().unwrap();
    (options.open(&dir).unwrap(), dir)
}

fn for_each_entry(keys: impl Iterator<Item = Key>, mut store: impl FnMut(&[u8], &[u8])) {
    let mut value = [0; 100];
    for key in keys {
        fill_value(key, &mut value);
        store(&key, &value);
    }
}

fn put_and_settle(db: &Db, keys: impl Iterator<Item = Key>) {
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
        group.throughput(Throughput::Elements(BATCH_KEYS));
        let mut indexes = (0..KEYS).cycle();
        bench_gets(&mut group, &db, "absent", || keys.absent(indexes.next().unwrap()));
        bench_gets(&mut group, &db, "present", || keys.present(indexes.next().unwrap()));
    }
}

/// Times batches of lookups, one by one and by `get_many`. Making the keys is not timed.
fn bench_gets(
    group: &mut BenchmarkGroup<'_, WallTime>,
    db: &Db,
    name: &str,
    mut next_key: impl FnMut() -> Key,
) {
    let mut next_batch = || -> Vec<Key> { (0..BATCH_KEYS).map(|_| next_key()).collect() };

    let get_each = |batch: &mut Vec<Key>| {
        for key in batch {
            black_box(db.get(key).unwrap());
        }
    };
    group.bench_function(format!("get, {name}"), |bencher| {
        bencher.iter_batched_ref(&mut next_batch, get_each, BatchSize::PerIteration);
    });

    let get_many = |batch: &mut Vec<Key>| db.get_many(batch).unwrap();
    group.bench_function(format!("get_many, {name}"), |bencher| {
        bencher.iter_batched_ref(&mut next_batch, get_many, BatchSize::PerIteration);
    });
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
