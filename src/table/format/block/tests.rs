//! Blocks of random entries, with and without a dictionary, whole and spoilt.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::batch::{EntryBatch, copy_prefix};
use super::builder::BlockBuilder;
use super::dictionary::Dictionary;
use super::encoder::DictionaryEncoder;
use super::parsed::Block;
use super::version1;
use crate::base::entry::{Entry, Kind};
use crate::base::key::shared_len;

/// Every key starts with this, so every block leaves it out.
const PREFIX: &[u8] = b"omitted/";
const PHRASES: [&[u8]; 4] = [b"\"name\":", b"a phrase that recurs", &[0; 150], b"@example.org"];

struct OwnedEntry {
    key: Vec<u8>,
    kind: Kind,
    payload: Vec<u8>,
}

impl OwnedEntry {
    fn as_entry(&self) -> Entry<'_> {
        Entry { key: &self.key, kind: self.kind, payload: &self.payload }
    }
}

/// Text with phrases that recur, runs of noise, and now and then a great length.
fn random_payload(rng: &mut StdRng) -> Vec<u8> {
    let pieces = *[0, 1, 1, 4, 4, 12, 40].choose(rng).unwrap();
    let mut payload = Vec::new();
    for _ in 0..pieces {
        match rng.random_range(0..=PHRASES.len()) {
            0 => {
                let noise_len = rng.random_range(0..90);
                payload.extend((0..noise_len).map(|_| rng.random::<u8>()));
            }
            phrase => {
                let start = rng.random_range(0..4);
                payload.extend_from_slice(&PHRASES[phrase - 1][start..]);
            }
        }
    }
    payload
}

/// Up to `count` sorted entries, many of whose keys are prefixes of others.
fn random_entries(rng: &mut StdRng, count: usize) -> Vec<OwnedEntry> {
    let mut keys = vec![PREFIX.to_vec()];
    while keys.len() < count {
        let mut key = keys.choose(rng).unwrap().clone();
        let added_len = *[1, 1, 1, 2, 9, 70].choose(rng).unwrap();
        let byte = *[0, b'a', 0xff].choose(rng).unwrap();
        key.resize(key.len() + added_len, byte);
        keys.push(key);
    }
    keys.sort();
    keys.dedup();

    let entry = |key| match rng.random_range(0..9) {
        0 => OwnedEntry { key, kind: Kind::Tombstone, payload: Vec::new() },
        _ => OwnedEntry { key, kind: Kind::Value, payload: random_payload(rng) },
    };
    keys.into_iter().map(entry).collect()
}

fn random_encoder(rng: &mut StdRng) -> DictionaryEncoder {
    let sample = (0..50).flat_map(|_| random_payload(rng)).take(Dictionary::MAX_BYTES).collect();
    DictionaryEncoder::new(1, sample)
}

fn build(entries: &[Entry<'_>], encoder: Option<&DictionaryEncoder>) -> Vec<u8> {
    let mut builder = BlockBuilder::default();
    let mut previous_key = PREFIX;
    for &entry in entries {
        builder.add(entry, shared_len(previous_key, entry.key), encoder);
        previous_key = entry.key;
    }

    let mut bytes = Vec::new();
    builder.finish(usize::MAX, encoder, &mut bytes);
    bytes
}

fn copy_without_dictionary(block: &Block<'_>) -> Vec<u8> {
    let mut builder = BlockBuilder::default();
    builder.copy(block, None).unwrap();

    let mut bytes = Vec::new();
    builder.finish(0, None, &mut bytes);
    bytes
}

fn fill_prefix(out: &mut [u8]) -> bool {
    copy_prefix(PREFIX, out)
}

fn assert_search_agrees(block: &Block<'_>, stored: &[Entry<'_>], key: &[u8]) {
    match stored.binary_search_by_key(&key, |entry| entry.key) {
        Ok(index) => {
            assert_eq!(block.find(key), Ok(Some(stored[index].to_record())));
            assert_eq!(block.count_below(key), Ok(index));
        }
        Err(index) => {
            assert_eq!(block.find(key), Ok(None));
            assert_eq!(block.count_below(key), Ok(index));
        }
    }
}

#[test]
fn searches_and_any_stretch_of_entries_agree_with_a_list() {
    let rng = &mut StdRng::seed_from_u64(0);
    let encoder = random_encoder(rng);
    let dictionaries = [Dictionary::new(encoder.sample())];
    let mut batch = EntryBatch::default();

    for round in 0..200 {
        // All keys are asked for, and every third is stored.
        let all = random_entries(rng, 3 * (1 + round % 70));
        let stored: Vec<_> =
            all.iter().skip(round % 2).step_by(3).map(OwnedEntry::as_entry).collect();
        let plain = build(&stored, None);
        let coded = build(&stored, Some(&encoder));

        for bytes in [&plain, &coded] {
            let block = Block::parse(bytes, &dictionaries).unwrap();
            assert_eq!(block.omitted_bytes(), Ok(PREFIX.len()));
            for entry in &all {
                assert_search_agrees(&block, &stored, &entry.key);
            }

            let start = rng.random_range(0..stored.len());
            let end = rng.random_range(start..stored.len()) + 1;
            batch.load(&block, start..end, fill_prefix).unwrap();
            assert!(batch.entries().eq(stored[start..end].iter().copied()));

            assert_eq!(copy_without_dictionary(&block), plain);
        }
    }
}

/// Overwrites a few bytes, most often near the start, and now and then cuts off the end.
fn spoil(rng: &mut StdRng, bytes: &mut Vec<u8>) {
    let start = rng.random_range(0..1000) >> rng.random_range(0..8);
    let len = rng.random_range(1..11);
    let byte = *[0, 1, 0xff, rng.random()].choose(rng).unwrap();
    bytes[start..start + len].fill(byte);
    bytes.truncate(rng.random_range(0..4 * bytes.len()));
}

/// Any outcome will do for a spoilt block, but a panic or a hang will not.
#[test]
fn a_malformed_block_is_refused_or_safe_to_read() {
    let rng = &mut StdRng::seed_from_u64(1);
    let encoder = random_encoder(rng);
    let dictionaries = [Dictionary::new(encoder.sample())];
    let all = random_entries(rng, 42);
    let entries: Vec<_> = all.iter().map(OwnedEntry::as_entry).collect();
    let good_blocks = [build(&entries, None), build(&entries, Some(&encoder))];

    let mut batch = EntryBatch::default();
    let mut upgraded = Vec::new();
    for good in good_blocks.iter().cycle().take(20_000) {
        let mut bytes = good.clone();
        spoil(rng, &mut bytes);

        let _ = version1::find(&bytes, PREFIX);
        let _ = version1::upgrade(&bytes, &mut upgraded);

        let Ok(block) = Block::parse(&bytes, &dictionaries) else { continue };
        let _ = block.find(b"");
        let _ = block.find(&all.choose(rng).unwrap().key);
        let _ = block.dictionary_sample();
        let _ = batch.load(&block, block.count() / 2..block.count(), fill_prefix);
    }
}
