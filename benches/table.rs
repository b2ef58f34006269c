//! Writing one table, and looking up in it.

use std::hint::black_box;
use std::path::Path;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use skipstone::lab::{Keys, fill_value};
use skipstone::table::TableOptions;
use skipstone::{Compression, FilterPolicy};

const KEYS: u64 = 200_000;

fn write(options: &TableOptions, path: &Path, sorted: &[[u8; 16]]) {
    let mut writer = options.create(path).unwrap();
    let mut value = [0; 100];
    for key in sorted {
        fill_value(key, &mut value);
        writer.put(key, value).unwrap();
    }
    writer.finish().unwrap();
}

fn table(criterion: &mut Criterion) {
    let keys = Keys::new(1);
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("bench.sst");
    let mut sorted: Vec<_> = (0..KEYS).map(|index| keys.present(index)).collect();
    sorted.sort_unstable();

    for (name, policy, compression) in [
        ("bloom", FilterPolicy::bloom(10.0), Compression::None),
        ("bloom, lz4", FilterPolicy::bloom(10.0), Compression::Lz4),
        ("ribbon", FilterPolicy::ribbon(10.0), Compression::None),
        ("no filter", FilterPolicy::none(), Compression::None),
    ] {
        let options = TableOptions::default().filter(policy).compression(compression);
        let mut group = criterion.benchmark_group(format!("table, {name}"));
        group.sample_size(10).throughput(Throughput::Elements(KEYS));
        group.bench_function("write", |bencher| bencher.iter(|| write(&options, &path, &sorted)));

        write(&options, &path, &sorted);
        let table = options.open(&path).unwrap();
        let mut indexes = (0..KEYS).cycle();
        group.throughput(Throughput::Elements(1));
        let mut next_index = || indexes.next().unwrap();
        group.bench_function("absent", |bencher| {
            bencher.iter(|| table.get(black_box(keys.absent(next_index()))).unwrap());
        });
        group.bench_function("present", |bencher| {
            bencher.iter(|| table.get(black_box(keys.present(next_index()))).unwrap());
        });
    }
}

fn visit_ten<T>(scan: impl Iterator<Item = skipstone::Result<T>>) {
    for entry in scan.take(10) {
        black_box(entry.unwrap());
    }
}

/// An account, in JSON.
fn record(id: u64) -> String {
    let plan = ["free", "team", "pro"][id as usize % 3];
    let day = id % 28 + 1;
    let score = id % 997;
    let account = format!(r#""id":{id},"email":"user{score}@example.org","plan":"{plan}""#);
    format!(r#"{{{account},"created":"2024-03-{day:02}","score":{score}}}"#)
}

/// Records that resemble one another, which are compressed against a dictionary.
fn records(criterion: &mut Criterion) {
    let keys = Keys::new(1);
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("bench.sst");
    let mut sorted: Vec<_> = (0..KEYS).map(|index| (keys.present(index), index)).collect();
    sorted.sort_unstable();

    let mut writer = TableOptions::default().create(&path).unwrap();
    for (key, id) in sorted {
        writer.put(key, record(id)).unwrap();
    }
    writer.finish().unwrap();

    let table = TableOptions::default().open(&path).unwrap();
    let mut indexes = (0..KEYS).cycle();
    let mut key = || keys.present(indexes.next().unwrap());
    let mut group = criterion.benchmark_group("table, records");
    group.bench_function("get", |bencher| bencher.iter(|| table.get(key()).unwrap()));
    group.bench_function("ten", |bencher| bencher.iter(|| visit_ten(table.range(key()..))));
    group.bench_function("ten, backward", |bencher| {
        bencher.iter(|| visit_ten(table.range(..key()).rev()))
    });
}

criterion_group!(benches, table, records);
criterion_main!(benches);
