//! Plugs a binary fuse filter from the crate `xorf` into the store, and measures it beside the
//! built-in filters: `cargo run --release --example own_filter`.

use skipstone::FilterPolicy;
use skipstone::filter::CustomFilter;
use skipstone::lab::Experiment;
use xorf::{BinaryFuse8, BinaryFuse8Ref, DmaSerializable, Filter, FilterRef};

/// Stored as `xorf`'s descriptor, and then its fingerprints.
struct BinaryFuse;

impl CustomFilter for BinaryFuse {
    fn name(&self) -> &str {
        "fuse8"
    }

    /// Its size is fixed, at 9 to 11 bits per key in a large table.
    fn build(&self, keys: &[&[u8]], _bits_per_key: f64) -> Vec<u8> {
        let mut hashes: Vec<u64> = keys.iter().map(|key| hash(key)).collect();
        hashes.sort_unstable();
        hashes.dedup();

        // If this panics, the table gets no filter and stays right.
        let filter = BinaryFuse8::try_from(&hashes).expect("distinct hashes make a filter");
        let mut bytes = vec![0; BinaryFuse8::DESCRIPTOR_LEN];
        filter.dma_copy_descriptor_to(&mut bytes);
        bytes.extend(filter.dma_fingerprints());
        bytes
    }

    fn may_contain(&self, filter: &[u8], key: &[u8]) -> bool {
        let (descriptor, fingerprints) = filter.split_at(BinaryFuse8::DESCRIPTOR_LEN);
        BinaryFuse8Ref::from_dma(descriptor, fingerprints).contains(&hash(key))
    }
}

/// Filters outlive the program, so the hash must never change, as the standard library's may.
fn hash(mut key: &[u8]) -> u64 {
    murmur3::murmur3_x64_128(&mut key, 0).expect("a slice can be read") as u64
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let report = Experiment::default()
        .filter(FilterPolicy::custom(&BinaryFuse, 10.0))
        .filter(FilterPolicy::bloom(10.0))
        .filter(FilterPolicy::ribbon(10.0))
        .bench(tempfile::tempdir()?)?;
    println!("{report}");
    Ok(())
}
