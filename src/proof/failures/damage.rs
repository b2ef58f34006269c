//! Every byte of a store is damaged in turn, and every file cut short and removed.

use bytes::Bytes;
use rand::RngExt;

use super::faults::Context;
use super::repairs::assert_repairs;
use crate::fs::memory::{Disk, MemoryFs};
use crate::proof::harness::small_store::{KEY_COUNT, key, small_store};
use crate::proof::harness::{Entries, STORE, for_each_seed, options, path, stride};
use crate::{Db, Error, Result};

/// A store with one flaw, in the file `name`.
struct Damaged<'a> {
    disk: Disk,
    name: &'a str,
    /// No report may point beyond it.
    offset: usize,
}

impl Damaged<'_> {
    /// Reads, verifies and repairs the store, which held `expected`.
    fn check(&self, expected: &Entries) {
        let _context = Context(format!("damage to {} at offset {}", self.name, self.offset));

        let fs = MemoryFs::new(self.disk.clone());
        match options(&fs).open(STORE) {
            Ok(db) => self.check_answers(&db, expected),
            Err(error) => {
                assert!(fs.disk().contents(STORE) == self.disk.contents(STORE), "files changed");
                self.assert_names_the_place(&error);
            }
        }

        let found = options(&MemoryFs::new(self.disk.clone())).verify(STORE).unwrap();
        assert!(!found.damage.is_empty(), "broken promise: verify finds nothing");
        for error in &found.damage {
            self.assert_names_the_place(error);
        }

        assert_repairs(&self.disk, expected);
    }

    fn check_answers(&self, db: &Db, expected: &Entries) {
        // This reaches for the Ribbon columns that opening did not need.
        self.assert_right(db.set_filter_memory_bytes(1 << 20), ());

        let keys: Vec<_> = (0..KEY_COUNT).map(key).collect();
        let values: Vec<_> = keys.iter().map(|key| value_of(key, expected)).collect();
        for (key, value) in keys.iter().zip(&values) {
            self.assert_right(db.get(key), value.clone());
        }
        self.assert_right(db.get_many(&keys), values);

        let row: Entries =
            expected.iter().filter(|(key, _)| key.starts_with(b"08/")).cloned().collect();
        self.assert_right(db.prefix("08/").collect(), row);
        let reversed: Entries = expected.iter().rev().cloned().collect();
        self.assert_right(db.iter().rev().collect(), reversed);

        // A compaction must not pass damage on under a good checksum, or drop it unseen.
        self.assert_right(db.compact(), ());
        self.assert_right(db.iter().collect(), expected.clone());
    }

    fn assert_right<T: PartialEq>(&self, answer: Result<T>, expected: T) {
        match answer {
            Ok(answer) => assert!(answer == expected, "broken promise: a wrong answer"),
            Err(error) => self.assert_names_the_place(&error),
        }
    }

    fn assert_names_the_place(&self, error: &Error) {
        let Error::Damaged { path, offset, .. } = error else { panic!("{error}") };
        assert!(path.ends_with(self.name) && *offset <= self.offset as u64, "{error}");
    }
}

fn value_of(wanted: &Bytes, entries: &Entries) -> Option<Bytes> {
    let (_, value) = entries.iter().find(|(key, _)| key == wanted)?;
    Some(value.clone())
}

/// Checks the store with each file spoiled at each offset in turn. Returns the number of cases.
fn sweep(mut spoil: impl FnMut(&mut Vec<u8>, usize)) -> usize {
    let (disk, expected) = small_store();
    let mut cases = 0;
    for (name, contents) in &disk.contents(STORE) {
        for offset in (0..contents.len()).step_by(stride()) {
            let mut spoiled = contents.clone();
            spoil(&mut spoiled, offset);

            let disk = disk.with_file(&path(name), Some(&spoiled));
            Damaged { disk, name, offset }.check(&expected);
            cases += 1;
        }
    }
    cases
}

#[test]
fn any_damaged_byte_gives_the_right_answer_or_names_its_place() {
    for_each_seed(1, "damaged bytes", |rng| {
        sweep(|contents, offset| {
            let one_bit = 1 << rng.random_range(0..8);
            let any_bits = rng.random_range(1..=u8::MAX);
            contents[offset] ^= if rng.random() { one_bit } else { any_bits };
        })
    });
}

#[test]
fn a_file_cut_to_any_length_is_reported() {
    let cases = sweep(|contents, offset| contents.truncate(offset));
    println!("{cases} truncations");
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
    let files = disk.contents(STORE);
    let (twin, _) = small_store();
    let twins_files = twin.contents(STORE);

    for name in files.keys().filter(|name| name.contains('.')) {
        let others = files.iter().filter(|(other, _)| *other != name).map(|(_, contents)| contents);
        for contents in others.chain([&twins_files[name]]) {
            let disk = disk.with_file(&path(name), Some(contents));
            Damaged { disk, name, offset: contents.len() }.check(&expected);
        }
    }
}
