//! Every byte of a store is damaged in turn, and every file cut short and removed.

use bytes::Bytes;
use rand::RngExt;
use rand::rngs::StdRng;

use super::faults::Context;
use super::repairs::assert_repairs;
use super::{Entries, STORE, entries, for_each_seed, options, path, stride};
use crate::fs::memory::{Disk, MemoryFs};
use crate::{Error, FilterPolicy, PrefixRule, Result, WriteBatch};

pub const KEY_COUNT: usize = 30;

pub fn key(number: usize) -> Bytes {
    format!("{:02}/{}", number / 2, number % 2).into()
}

/// A closed store with a table of each filter kind and a log, which overwrite one another.
/// Long values that compress give it several blocks in few bytes.
pub fn small_store() -> (Disk, Entries) {
    let fs = MemoryFs::default();
    let ribbon = FilterPolicy::ribbon(6.0).prefix_rule(PrefixRule::Delimiter(b'/'));
    let options = options(&fs).memtable_bytes(1 << 20);
    let policies =
        [FilterPolicy::bloom(10.0).range_filter(10.0), ribbon, FilterPolicy::classic(10.0), ribbon];
    let mut expected = Vec::new();
    for (round, policy) in (1..).zip(policies) {
        // The second table has its values in a file of their own.
        let large_value_bytes = if round == 2 { 200 } else { usize::MAX };
        let db = options
            .clone()
            .filter(policy)
            .large_value_bytes(large_value_bytes)
            .open(STORE)
            .unwrap();
        for number in (0..KEY_COUNT).step_by(round * round) {
            db.put(key(number), vec![(round * 40 + number) as u8; 400 / round]).unwrap();
        }
        let mut batch = WriteBatch::new();
        batch.delete(key(round * 5));
        batch.delete_range(key(round * 6)..key(round * 6 + 2));
        batch.put_with_ttl(key(round), "lasting", std::time::Duration::from_secs(1 << 33));
        db.write_sync(batch).unwrap();
        if round < policies.len() {
            db.flush().unwrap();
        }
        expected = entries(&db);
    }
    (fs.disk(), expected)
}

struct Damaged<'a> {
    disk: Disk,
    name: &'a str,
    /// No report may point beyond it.
    offset: usize,
}

impl Damaged<'_> {
    fn assert_names_the_place(&self, error: &Error) {
        let is_exact = matches!(error, Error::Damaged { path, offset, .. }
            if path.ends_with(self.name) && *offset <= self.offset as u64);
        assert!(is_exact, "{error}");
    }

    fn assert_right<T: PartialEq>(&self, answer: Result<T>, expected: T) {
        match answer {
            Ok(answer) => assert!(answer == expected, "broken promise: a wrong answer"),
            Err(error) => self.assert_names_the_place(&error),
        }
    }

    fn check(&self, expected: &Entries) {
        let _context = Context(format!("damage to {} at offset {}", self.name, self.offset));
        let fs = MemoryFs::new(self.disk.clone());
        let options = options(&fs).inherit_filter(true);
        self.check_answers(&options, &fs, expected);
        let damage =
            super::options(&MemoryFs::new(self.disk.clone())).verify(STORE).unwrap().damage;
        assert!(!damage.is_empty(), "broken promise: verify finds nothing");
        damage.iter().for_each(|error| self.assert_names_the_place(error));
        assert_repairs(&self.disk, expected);
    }

    fn check_answers(&self, options: &crate::Options, fs: &MemoryFs, expected: &Entries) {
        let db = match options.open(STORE) {
            Ok(db) => db,
            Err(error) => {
                assert!(fs.disk().contents(STORE) == self.disk.contents(STORE), "files changed");
                return self.assert_names_the_place(&error);
            }
        };
        // This reaches for the Ribbon columns that opening did not need.
        self.assert_right(db.set_filter_memory_bytes(1 << 20), ());
        let keys: Vec<_> = (0..KEY_COUNT).map(key).collect();
        let value = |key| expected.iter().find(|entry| entry.0 == key).map(|entry| entry.1.clone());
        keys.iter().for_each(|key| self.assert_right(db.get(key), value(key.clone())));
        self.assert_right(db.get_many(&keys), keys.iter().cloned().map(value).collect());
        let row = expected.iter().filter(|(key, _)| key.starts_with(b"08/"));
        self.assert_right(db.prefix("08/").collect(), Vec::from_iter(row.cloned()));
        self.assert_right(
            db.iter().rev().collect(),
            Vec::from_iter(expected.iter().rev().cloned()),
        );
        // A compaction must not pass damage on under a good checksum, or drop it unseen.
        self.assert_right(db.compact(), ());
        self.assert_right(db.iter().collect(), expected.clone());
    }
}

/// Checks the store with each file replaced by `spoil(bytes, offset)`, for each offset.
fn sweep(rng: &mut StdRng, spoil: impl Fn(&mut Vec<u8>, usize, &mut StdRng)) -> usize {
    let ((disk, expected), mut cases) = (small_store(), 0);
    for (name, bytes) in &disk.contents(STORE) {
        for offset in (0..bytes.len()).step_by(stride()) {
            let mut bytes = bytes.clone();
            spoil(&mut bytes, offset, rng);
            Damaged { disk: disk.with_file(&path(name), Some(&bytes)), name, offset }
                .check(&expected);
            cases += 1;
        }
    }
    cases
}

#[test]
fn any_damaged_byte_gives_the_right_answer_or_names_its_place() {
    for_each_seed(1, "damaged bytes", |rng| {
        sweep(rng, |bytes, offset, rng| {
            let masks = [1 << rng.random_range(0..8), rng.random_range(1..=u8::MAX)];
            bytes[offset] ^= masks[rng.random_range(0..2)];
        })
    });
}

#[test]
fn a_file_cut_to_any_length_is_reported() {
    let rng = &mut rand::SeedableRng::seed_from_u64(0);
    println!("{} truncations", sweep(rng, |bytes, offset, _| bytes.truncate(offset)));
}

#[test]
fn any_missing_file_is_reported() {
    let (disk, expected) = small_store();
    for name in disk.contents(STORE).keys().filter(|name| *name != "LOCK") {
        Damaged { disk: disk.with_file(&path(name), None), name, offset: 0 }.check(&expected);
    }
}

#[test]
fn a_file_in_the_place_of_another_is_reported() {
    let (disk, expected) = small_store();
    let (files, twins) = (disk.contents(STORE), small_store().0.contents(STORE));
    for name in files.keys().filter(|name| name.contains('.')) {
        let others = files.iter().filter(|(other, _)| *other != name).map(|(_, bytes)| bytes);
        for bytes in others.chain([&twins[name]]) {
            let disk = disk.with_file(&path(name), Some(bytes));
            Damaged { disk, name, offset: bytes.len() }.check(&expected);
        }
    }
}
