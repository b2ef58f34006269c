//! Writing one table, and looking up in it.

use std::hint::black_box;
use std::path::Path;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use skipstone::lab::{Keys, fill_value};
use skipstone::table::TableOptions;
use skipstone::{Compression, FilterPolicy};

const KEYS: u64 = 200_000;

fn write(options: &TableOptions, path: &Path, sorted: &[[u8; 16]]) {
    let (mut writer, mut value) = (options.create(path).unwrap(), [0; 100]);
    for key in sorted {
        fill_value(key, &mut value);
        writer.put(key, value).unwrap();
    }
    writer.finish().unwrap();
}

fn table(criterion: &mut Criterion) {
    let (keys, dir) = (Keys::new(1), tempfile::tempdir().unwrap());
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
        let (table, mut indexes) = (options.open(&path).unwrap(), (0..KEYS).cycle());
        group.throughput(Throughput::Elements(1));
        for (name, key) in [("absent", Keys::absent as fn(_, _) -> _), ("present", Keys::present)] {
            let mut get = || table.get(black_box(key(&keys, indexes.next().unwrap()))).unwrap();
            group.bench_function(name, |bencher| bencher.iter(&mut get));
        }
    }
}

fn visit_ten<T>(scan: impl Iterator<Item = skipstone::Result<T>>) {
    for entry in scan.take(10) {
        black_box(entry.unwrap());
    }
}

/// Records that resemble one another, which are compressed against a dictionary.
fn records(criterion: &mut Criterion) {
    let (keys, dir) = (Keys::new(1), tempfile::tempdir().unwrap());
    let path = dir.path().join("bench.sst");
    let mut sorted: Vec<_> = (0..KEYS).map(|index| (keys.present(index), index)).collect();
    sorted.sort_unstable();
    let mut writer = TableOptions::default().create(&path).unwrap();
    for (key, id) in sorted {
        let (plan, day, score) = (["free", "team", "pro"][id as usize % 3], id % 28 + 1, id % 997);
        let account = format!(r#""id":{id},"email":"user{score}@example.org","plan":"{plan}""#);
        let record = format!(r#"{{{account},"created":"2024-03-{day:02}","score":{score}}}"#);
        writer.put(key, record).unwrap();
    }
    writer.finish().unwrap();

    let (table, mut indexes) = (TableOptions::default().open(&path).unwrap(), (0..KEYS).cycle());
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
