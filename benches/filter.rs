//! Building and probing the filters, in the processor's cache and out of it.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use skipstone::filter::{BloomFilter, ClassicFilter, KeyHash, Sizing};

/// At 10 bits per key: 125 kB and 62 MB.
const SIZES: [(&str, u64); 2] = [("in cache", 100_000), ("out of cache", 50_000_000)];
/// So many that one round's lines have left the cache before the next.
const LOOKUPS: u64 = 1 << 21;

fn sizing(keys: u64) -> Sizing {
    Sizing::bits_per_key(keys, 10.0)
}

fn bloom(keys: u64, portable: bool) -> BloomFilter {
    let filter = BloomFilter::new(sizing(keys)).unwrap();
    let mut filter = if portable { filter.portable() } else { filter };
    (0..keys).for_each(|key| filter.insert(key.to_le_bytes()));
    filter
}

fn classic(keys: u64) -> ClassicFilter {
    let mut filter = ClassicFilter::new(sizing(keys)).unwrap();
    (0..keys).for_each(|key| filter.insert(key.to_le_bytes()));
    filter
}

fn build(criterion: &mut Criterion) {
    const KEYS: u64 = 1_000_000;
    let mut group = criterion.benchmark_group("filter build");
    group.throughput(Throughput::Elements(KEYS)).sample_size(20);
    group.bench_function("bloom, vector", |b| b.iter(|| bloom(black_box(KEYS), false)));
    group.bench_function("bloom, portable", |b| b.iter(|| bloom(black_box(KEYS), true)));
    group.bench_function("classic", |b| b.iter(|| classic(black_box(KEYS))));
    group.finish();
}

fn admitted<T: Copy>(lookups: &[T], contains: impl Fn(T) -> bool) -> usize {
    black_box(lookups).iter().filter(|&&lookup| contains(lookup)).count()
}

fn probe(criterion: &mut Criterion) {
    let absent: Vec<_> = (0..LOOKUPS).map(|key| (!key).to_le_bytes()).collect();
    let hashes: Vec<_> = absent.iter().map(KeyHash::of).collect();
    for (place, keys) in SIZES {
        let (vector, classic) = (bloom(keys, false), classic(keys));
        let portable = vector.clone().portable();
        let mut group = criterion.benchmark_group(format!("filter probe, {place}"));
        group.throughput(Throughput::Elements(LOOKUPS)).sample_size(20);
        for (name, filter) in [("bloom, vector", &vector), ("bloom, portable", &portable)] {
            group.bench_function(name, |b| {
                b.iter(|| admitted(&hashes, |h| filter.contains_hash(h)))
            });
        }
        group.bench_function("bloom, vector, with hashing", |b| {
            b.iter(|| admitted(&absent, |key| vector.contains(key)));
        });
        group.bench_function("classic", |b| {
            b.iter(|| admitted(&hashes, |hash| classic.contains_hash(hash)));
        });
        group.finish();
    }
}

criterion_group!(benches, build, probe);
criterion_main!(benches);
