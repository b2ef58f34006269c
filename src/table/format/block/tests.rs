use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::base::entry::Entry;
use crate::base::key::shared_len;

const PREFIX: &[u8] = b"omitted/";

/// Text with phrases that recur, runs of noise, and now and then a great length.
fn payload(rng: &mut StdRng) -> Vec<u8> {
    let phrases: [&[u8]; 4] = [b"\"name\":", b"a phrase that recurs", &[0; 150], b"@example.org"];
    let most = *[0, 1, 1, 4, 4, 12, 40].choose(rng).unwrap();
    let piece = |_| match rng.random_range(0..5) {
        0 => (0..rng.random_range(0..90)).map(|_| rng.random()).collect(),
        at => phrases[at - 1][rng.random_range(0..4)..].to_vec(),
    };
    (0..most).flat_map(piece).collect()
}

/// Keys to ask for, of which every third is stored with the payload beside it.
fn contents(rng: &mut StdRng, count: usize) -> Vec<(Vec<u8>, Kind, Vec<u8>)> {
    let mut keys = vec![PREFIX.to_vec()];
    while keys.len() < 3 * count {
        let mut key = keys.choose(rng).unwrap().clone();
        let len = *[1, 1, 1, 2, 9, 70].choose(rng).unwrap();
        key.extend(vec![*[0, b'a', 0xff].choose(rng).unwrap(); len]);
        keys.push(key);
    }
    keys.sort();
    keys.dedup();
    let entry = |key| match rng.random_range(0..9) {
        0 => (key, Kind::Tombstone, Vec::new()),
        _ => (key, Kind::Value, payload(rng)),
    };
    keys.into_iter().map(entry).collect()
}

fn build<'a>(entries: impl Iterator<Item = Entry<'a>>, encoder: Option<&Encoder>) -> Vec<u8> {
    let (mut builder, mut bytes, mut previous) = (BlockBuilder::default(), Vec::new(), PREFIX);
    for entry in entries {
        builder.add(entry, shared_len(previous, entry.key), encoder);
        previous = entry.key;
    }
    builder.finish(usize::MAX, encoder, &mut bytes);
    bytes
}

fn omitted(out: &mut [u8]) -> bool {
    PREFIX.get(..out.len()).map(|known| out.copy_from_slice(known)).is_some()
}

fn encoder(rng: &mut StdRng) -> (Encoder, [Dictionary; 1]) {
    let sample: Vec<_> = (0..50).flat_map(|_| payload(rng)).take(Dictionary::MAX_BYTES).collect();
    (Encoder::new(1, sample.clone()), [Dictionary::new(&sample)])
}

#[test]
fn searches_and_any_stretch_of_entries_agree_with_a_list() {
    let rng = &mut StdRng::seed_from_u64(0);
    let ((encoder, dictionaries), mut unpacked) = (encoder(rng), Unpacked::default());
    for round in 0..200 {
        let all = contents(rng, 1 + round % 70);
        let all = || all.iter().map(|(key, kind, payload)| Entry { key, kind: *kind, payload });
        let stored: Vec<_> = all().skip(round % 2).step_by(3).collect();
        let [plain, coded] = [None, Some(&encoder)].map(|with| build(stored.iter().copied(), with));
        for bytes in [&plain, &coded] {
            let block = Block::parse(bytes, &dictionaries).unwrap();
            assert_eq!(block.omitted_bytes(), Ok(PREFIX.len()));
            for Entry { key, .. } in all() {
                let at = stored.binary_search_by_key(&key, |entry| entry.key);
                assert_eq!(block.find(key), Ok(at.ok().map(|at| stored[at].to_record())));
                assert_eq!(block.count_below(key), Ok(at.unwrap_or_else(|at| at)));
            }
            let start = rng.random_range(0..stored.len());
            let stretch = start..rng.random_range(start..stored.len()) + 1;
            unpacked.load(&block, stretch.clone(), omitted).unwrap();
            assert!((0..).map_while(|at| unpacked.entry(at)).eq(stored[stretch].iter().copied()));

            let (mut builder, mut copy) = (BlockBuilder::default(), Vec::new());
            builder.copy(&block, None).unwrap();
            builder.finish(0, None, &mut copy);
            assert_eq!(copy, plain);
        }
    }
}

#[test]
fn a_malformed_block_is_refused_or_safe_to_read() {
    let rng = &mut StdRng::seed_from_u64(1);
    let ((encoder, dictionaries), all) = (encoder(rng), contents(rng, 14));
    let entries = || all.iter().map(|(key, kind, payload)| Entry { key, kind: *kind, payload });
    let good = [None, Some(&encoder)].map(|with| build(entries(), with));
    let (mut unpacked, mut upgraded) = (Unpacked::default(), Vec::new());
    for mut bytes in good.iter().cycle().take(20_000).cloned() {
        let (at, len) =
            (rng.random_range(0..1000) >> rng.random_range(0..8), rng.random_range(1..11));
        bytes[at..at + len].fill(*[0, 1, 0xff, rng.random()].choose(rng).unwrap());
        bytes.truncate(rng.random_range(0..4 * bytes.len()));
        let _ = (version1::find(&bytes, PREFIX), version1::upgrade(&bytes, &mut upgraded));
        let Ok(block) = Block::parse(&bytes, &dictionaries) else { continue };
        let _ = (block.find(b""), block.find(&all.choose(rng).unwrap().0), block.sample());
        let _ = unpacked.load(&block, block.count / 2..block.count, omitted);
    }
}
