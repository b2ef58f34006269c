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

criterion_group!(benches, table);
criterion_main!(benches);
