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

/// Which of its two implementations a Bloom filter runs.
#[derive(PartialEq)]
enum Code {
    Vector,
    Portable,
}

fn bloom(keys: u64, code: Code) -> BloomFilter {
    let mut filter = BloomFilter::new(sizing(keys)).unwrap();
    if code == Code::Portable {
        filter = filter.portable();
    }
    for key in 0..keys {
        filter.insert(key.to_le_bytes());
    }
    filter
}

fn classic(keys: u64) -> ClassicFilter {
    let mut filter = ClassicFilter::new(sizing(keys)).unwrap();
    for key in 0..keys {
        filter.insert(key.to_le_bytes());
    }
    filter
}

fn build(criterion: &mut Criterion) {
    const KEYS: u64 = 1_000_000;
    let mut group = criterion.benchmark_group("filter build");
    group.throughput(Throughput::Elements(KEYS)).sample_size(20);
    group.bench_function("bloom, vector", |bencher| {
        bencher.iter(|| bloom(black_box(KEYS), Code::Vector))
    });
    group.bench_function("bloom, portable", |bencher| {
        bencher.iter(|| bloom(black_box(KEYS), Code::Portable))
    });
    group.bench_function("classic", |bencher| bencher.iter(|| classic(black_box(KEYS))));
    group.finish();
}

fn admitted<T: Copy>(lookups: &[T], contains: impl Fn(T) -> bool) -> usize {
    black_box(lookups).iter().filter(|&&lookup| contains(lookup)).count()
}

fn probe(criterion: &mut Criterion) {
    let absent: Vec<_> = (0..LOOKUPS).map(|key| (!key).to_le_bytes()).collect();
    let hashes: Vec<_> = absent.iter().map(KeyHash::of).collect();
    for (place, keys) in SIZES {
        let vector = bloom(keys, Code::Vector);
        let classic = classic(keys);
        let portable = vector.clone().portable();

        let mut group = criterion.benchmark_group(format!("filter probe, {place}"));
        group.throughput(Throughput::Elements(LOOKUPS)).sample_size(20);
        for (name, filter) in [("bloom, vector", &vector), ("bloom, portable", &portable)] {
            group.bench_function(name, |bencher| {
                bencher.iter(|| admitted(&hashes, |hash| filter.contains_hash(hash)))
            });
        }
        group.bench_function("bloom, vector, with hashing", |bencher| {
            bencher.iter(|| admitted(&absent, |key| vector.contains(key)));
        });
        group.bench_function("classic", |bencher| {
            bencher.iter(|| admitted(&hashes, |hash| classic.contains_hash(hash)));
        });
        group.finish();
    }
}

criterion_group!(benches, build, probe);
criterion_main!(benches);
