//! The manifest as a store writes it: under random edits, torn, damaged and cut short.

use std::path::Path;
use std::sync::Arc;

use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use rand::{RngExt, SeedableRng};

use super::codec::FEATURE;
use super::delta::Delta;
use super::file::encode_file;
use super::records::Manifest;
use crate::base::encoding::Encode;
use crate::base::entry::Entry;
use crate::base::error::{Error, Result};
use crate::base::key::End;
use crate::base::sequence::Sequence;
use crate::base::writes::DEFAULT_KEYSPACE;
use crate::base::writes::KeyspaceId;
use crate::fs::memory::{Call, Fault, MemoryFs};
use crate::fs::{Dir, Fs, Pool};
use crate::memtable::Memtable;
use crate::storage::{
    Compression, KeyspaceStorage, MANIFEST_SLOT, StorageOptions, StoreDir, StoreId,
};
use crate::tree::{KeyspaceRecord, LiveTable, Run, Settings, Tree};
use crate::version::open::{OpenFiles, complete_store, open_version};
use crate::version::{Edit, Version, VersionSet, View};

const STORE: &str = "/store";
const MANIFEST: &str = "/store/MANIFEST";

/// A version set with no engine above it, whose edits the tests choose.
struct Store {
    fs: MemoryFs,
    versions: VersionSet,
    rng: StdRng,
}

impl Store {
    fn new(seed: u64) -> Self {
        let fs = MemoryFs::default();
        fs.create_dir(STORE.as_ref()).unwrap();
        let files = Dir::hold(&fs, STORE.as_ref(), Pool::new(100)).unwrap();
        let storage = KeyspaceStorage::new(files, StorageOptions::default());
        storage.set_owns_files(true);

        let dir = StoreDir::new(storage.clone(), StoreId(seed), 1);
        let settings = Settings { large_value_bytes: 50, ..Settings::default() };
        complete_store(&dir, &Version::empty(&storage, settings)).unwrap();

        let manifest = Manifest::read(storage.dir()).unwrap();
        let version = open_version(&dir, &manifest, |_| settings, OpenFiles::new()).unwrap();
        let active = Arc::new(Memtable::new(1000, Sequence::ZERO));
        let view = View { active, frozen: None, version: Arc::new(version) };
        let config = crate::Options::default().config();
        let versions = VersionSet::open(dir, config, view, &manifest).unwrap();
        Self { fs, versions, rng: StdRng::seed_from_u64(seed) }
    }

    /// One whose manifest is a snapshot of many keyspaces and nothing else, and may be appended to.
    fn large(seed: u64) -> Self {
        let store = Self::new(seed);
        let keyspaces = (1..=60).map(|id| Edit::SetKeyspace(store.keyspace(KeyspaceId(id))));
        store.versions.commit(keyspaces.collect()).unwrap();
        store
    }

    fn keyspace(&self, id: KeyspaceId) -> KeyspaceRecord {
        let settings = Settings { large_value_bytes: 50, ..Settings::default() };
        KeyspaceRecord { id, name: id.to_string().into(), settings }
    }

    fn add_keyspace(&self) -> Result<()> {
        let id = self.versions.version().next_keyspace();
        self.versions.commit(vec![Edit::SetKeyspace(self.keyspace(id))])
    }

    fn contents(&self) -> Vec<u8> {
        self.fs.disk().contents(STORE).remove("MANIFEST").unwrap()
    }

    fn read(&self) -> Manifest {
        decode(&self.contents()).unwrap()
    }

    fn random_edit(&mut self) -> Edit {
        let version = self.versions.version();
        // Most edits go to the first few keyspaces, so that those get many runs.
        let tree = version.trees().take(4).choose(&mut self.rng).unwrap();
        match self.rng.random_range(0..20) {
            0..3 => Edit::SetKeyspace(self.keyspace(version.next_keyspace())),
            3 if tree.id != DEFAULT_KEYSPACE => Edit::DropKeyspace(tree.id),
            4 => {
                let mut record = tree.keyspace.record.clone();
                record.settings.compression = Compression::None;
                Edit::SetKeyspace(record)
            }
            5 => Edit::Flushed { next_log: self.rng.random_range(1..9), sequence: Sequence(9) },
            6..13 => {
                let count = self.rng.random_range(0..6);
                let tables = (0..count).map(|place| self.write_table(tree, place)).collect();
                Edit::AddRun { keyspace: tree.id, tables }
            }
            _ => {
                let runs = tree.runs.iter().map(|run| self.change_run(tree, run)).collect();
                Edit::ReplaceRuns { keyspace: tree.id, replaced: tree.runs.len(), runs }
            }
        }
    }

    /// A table whose keys start with the byte `place`. Some have a value file.
    fn write_table(&mut self, tree: &Tree, place: u8) -> Arc<LiveTable> {
        let mut writer =
            self.versions.start_run(tree, 1 << 20, Sequence(self.rng.random_range(0..9)));
        let value = vec![0; self.rng.random_range(0..70)];
        writer.add(Entry::value(&[place, 0], &value)).unwrap();
        writer.add(Entry::value(&[place, 2], &[])).unwrap();
        writer.finish(&End::Open).unwrap().remove(0)
    }

    /// Leaves the run as it is, or drops some tables, rewrites some, and may set a resume key.
    fn change_run(&mut self, tree: &Tree, run: &Arc<Run>) -> Arc<Run> {
        if self.rng.random() {
            return run.clone();
        }
        let mut tables = Vec::new();
        for table in &run.tables {
            match self.rng.random_range(0..4) {
                0 => {}
                1 => tables.push(self.write_table(tree, table.range.start[0])),
                _ => tables.push(table.clone()),
            }
        }
        let resume_key = if self.rng.random_ratio(1, 4) { Some(vec![1, 1].into()) } else { None };
        Run::with_resume_key(self.rng.random_range(0..=6), tables, resume_key)
    }

    /// What a snapshot of the present version says, with the logs where `like` has them.
    fn snapshot(&self, like: &Manifest) -> Manifest {
        let snapshot =
            Delta::snapshot(&self.versions.dir, &self.versions.version(), like.log_start);
        decode(&encode_file(&snapshot.encode(), None)).unwrap()
    }
}

fn decode(contents: &[u8]) -> Result<Manifest> {
    Manifest::decode(contents, Path::new(MANIFEST))
}

fn assert_damaged_at_or_before(contents: &[u8], place: usize) {
    match decode(contents) {
        Err(Error::Damaged { offset, .. }) => assert!(offset <= place as u64, "{offset}, {place}"),
        other => panic!("a flaw at {place} gives {other:?}"),
    }
}

/// A manifest with appended records, as it was after each commit.
fn stages_of_appending() -> Vec<Vec<u8>> {
    let mut store = Store::large(0);
    let mut stages = vec![store.contents()];
    for _ in 0..8 {
        let edit = store.random_edit();
        store.versions.commit(vec![edit]).unwrap();
        stages.push(store.contents());
    }

    let after_slot = |contents: &[u8]| contents[MANIFEST_SLOT.end..].to_vec();
    assert!(stages.is_sorted_by(|old, new| after_slot(new).starts_with(&after_slot(old))));
    stages
}

#[test]
fn appended_edits_say_what_a_snapshot_of_their_version_says() {
    let mut appends = 0;
    for seed in 0..6 {
        let mut store = if seed % 2 == 0 { Store::new(seed) } else { Store::large(seed) };
        let mut first_log = 1;
        for commit in 10..150 {
            let edit = store.random_edit();
            if let Edit::Flushed { next_log, .. } = edit {
                first_log = next_log;
            }
            let before = store.contents();
            store.versions.commit(vec![edit, Edit::Commit(Sequence(commit))]).unwrap();

            let manifest = store.read();
            assert_eq!(manifest, store.snapshot(&manifest), "seed {seed}, commit {commit}");
            assert_eq!(manifest.log_start.log, first_log);
            assert_eq!(manifest.counters.sequence, Sequence(commit));
            if store.contents()[MANIFEST_SLOT.end..].starts_with(&before[MANIFEST_SLOT.end..]) {
                appends += 1;
            }
        }
    }
    assert!(appends > 500, "only {appends} edits were appended");
}

#[test]
fn the_totals_and_the_files_on_disk_follow_the_edits() {
    let mut store = Store::large(1);
    for _ in 0..300 {
        let edit = store.random_edit();
        store.versions.commit(vec![edit]).unwrap();

        let version = store.versions.version();
        let afresh =
            Version::new(version.trees().cloned().collect(), Sequence::ZERO, KeyspaceId(1));
        assert_eq!(version.totals(), afresh.totals());

        let mut on_disk = store.fs.disk().contents(STORE);
        on_disk.retain(|name, _| name.ends_with(".sst") || name.ends_with(".val"));
        let disk_bytes: usize = on_disk.values().map(Vec::len).sum();
        assert_eq!(version.totals().disk_bytes, disk_bytes as u64);
        assert_eq!(version.totals().tables + version.totals().value_files, on_disk.len() as u64);
    }
}

#[test]
fn edits_for_a_dropped_keyspace_are_skipped_and_their_files_removed() {
    let mut store = Store::large(0);
    let tree = store.versions.version().tree_of(KeyspaceId(7)).unwrap().clone();
    let added = store.write_table(&tree, 0);
    let merged = Run::new(1, vec![store.write_table(&tree, 1)]);
    let edits = vec![
        Edit::DropKeyspace(KeyspaceId(7)),
        Edit::AddRun { keyspace: KeyspaceId(7), tables: vec![added] },
        Edit::ReplaceRuns { keyspace: KeyspaceId(7), replaced: 0, runs: vec![merged] },
        Edit::SetKeyspace(tree.keyspace.record.clone()),
    ];
    store.versions.commit(edits).unwrap();

    assert!(store.versions.version().named("7").is_none());
    assert!(!store.read().trees.contains_key(&KeyspaceId(7)));
    assert!(store.fs.disk().contents(STORE).keys().eq(["000001.wal", "MANIFEST"]));
}

#[test]
fn the_file_stays_within_a_few_times_its_snapshot() {
    let mut store = Store::large(2);
    for _ in 0..500 {
        let edit = store.random_edit();
        store.versions.commit(vec![edit]).unwrap();

        let log_start = store.read().log_start;
        let snapshot = Delta::snapshot(&store.versions.dir, &store.versions.version(), log_start);
        assert!(store.contents().len() < 3 * snapshot.encode().len());
    }
}

#[test]
fn any_damaged_byte_of_an_appended_manifest_is_reported_or_changes_nothing() {
    let contents = stages_of_appending().pop().unwrap();
    let whole = decode(&contents).unwrap();
    for place in 0..contents.len() {
        let mut damaged = contents.clone();
        damaged[place] ^= 1 << (place % 8);
        if MANIFEST_SLOT.contains(&place) {
            // A power cut can do that.
            assert_eq!(
                decode(&damaged).unwrap(),
                Manifest { may_be_unsynced: true, ..whole.clone() }
            );
        } else {
            assert_damaged_at_or_before(&damaged, place);
        }
    }
}

#[test]
fn any_cut_of_an_appended_manifest_is_reported() {
    let contents = stages_of_appending().pop().unwrap();
    for length in 0..contents.len() {
        assert_damaged_at_or_before(&contents[..length], length);
    }
}

#[test]
fn a_torn_record_beyond_the_slot_is_dropped_and_a_whole_one_is_taken_in_doubt() {
    for pair in stages_of_appending().windows(2) {
        let [before, after] = pair else { unreachable!() };
        let record = &after[before.len()..];
        let with_tail = |tail: &[u8]| decode(&[before, tail].concat()).unwrap();

        for place in 0..record.len() {
            assert_eq!(with_tail(&record[..place]), decode(before).unwrap());
            let mut torn = record.to_vec();
            torn[place] ^= 0x40;
            assert_eq!(with_tail(&torn), decode(before).unwrap());
        }
        assert_eq!(with_tail(record), Manifest { may_be_unsynced: true, ..decode(after).unwrap() });
    }
}

#[test]
fn without_the_slot_only_the_last_record_may_be_torn() {
    let mut stages = stages_of_appending();
    let mut contents = stages.pop().unwrap();
    let before_last = stages.pop().unwrap();
    contents[MANIFEST_SLOT].fill(0);

    for place in MANIFEST_SLOT.end..contents.len() {
        let mut damaged = contents.clone();
        damaged[place] ^= 0x04;
        if place < before_last.len() {
            assert_damaged_at_or_before(&damaged, place);
        } else {
            let expected = Manifest { may_be_unsynced: true, ..decode(&before_last).unwrap() };
            assert_eq!(decode(&damaged).unwrap(), expected);
        }
    }
}

#[test]
fn a_tail_that_shows_another_manifest_is_not_taken_for_records() {
    // The two stores have the same id, and the same snapshot but for its salt.
    let earlier = Store::large(0);
    earlier.add_keyspace().unwrap();
    let present = Store::large(0);

    let mut contents = present.contents();
    contents.extend_from_slice(&earlier.contents()[contents.len()..]);
    assert!(contents.len() > present.contents().len());
    assert_eq!(decode(&contents).unwrap(), present.read());
}

#[test]
fn any_flaw_in_a_sealed_manifest_is_reported() {
    let store = Store::large(0);
    store.add_keyspace().unwrap();
    store.versions.seal_manifest().unwrap();
    let contents = store.contents();

    for place in 0..contents.len() {
        assert_damaged_at_or_before(&contents[..place], place);
        let mut damaged = contents.clone();
        damaged[place] ^= 1 << (place % 8);
        assert_damaged_at_or_before(&damaged, place);
    }
    assert_damaged_at_or_before(&[&contents[..], &[0]].concat(), contents.len());
}

#[test]
fn an_append_that_runs_short_changes_nothing_and_the_next_edit_writes_a_new_file() {
    let store = Store::large(0);
    let before = store.read();
    store.fs.watch(|call, _, _| (call == Call::Write).then_some(Fault::DiskFull));
    assert!(store.add_keyspace().unwrap_err().shortage().is_some());
    assert_eq!(store.read(), before);
    assert_eq!(store.versions.version().next_keyspace(), before.counters.next_keyspace);

    store.fs.watch(|call, path, _| {
        assert!(call != Call::Write || path != MANIFEST, "the old file is appended to");
        None
    });
    store.add_keyspace().unwrap();
    assert_eq!(store.read().trees.len(), before.trees.len() + 1);
}

#[test]
fn an_appended_manifest_may_be_touched_but_not_replaced() {
    let store = Store::large(0);
    let overwrite = |contents: &[u8]| {
        let file = store.versions.dir.storage.dir().reopen("MANIFEST").unwrap();
        file.write_at(contents, 0).unwrap();
    };
    store.add_keyspace().unwrap();
    overwrite(&store.contents());
    store.add_keyspace().unwrap();

    let twin = Store::large(0);
    twin.add_keyspace().unwrap();
    twin.add_keyspace().unwrap();
    assert_eq!(twin.contents().len(), store.contents().len());
    overwrite(&twin.contents());
    assert!(matches!(store.add_keyspace(), Err(Error::Displaced { .. })));
    assert!(store.contents() == twin.contents());
}

#[test]
fn an_unknown_field_is_skipped_and_an_unknown_feature_is_refused_by_name() {
    let store = Store::new(0);
    let manifest = store.read();
    let snapshot =
        Delta::snapshot(&store.versions.dir, &store.versions.version(), manifest.log_start);
    let with_field = |tag, body: &[u8]| {
        let mut record = snapshot.encode();
        record.put_field(tag, |out| out.extend_from_slice(body));
        decode(&encode_file(&record, None))
    };
    assert_eq!(with_field(99, b"anything").unwrap(), manifest);

    let error = with_field(FEATURE, b"time-travel").unwrap_err();
    assert!(
        matches!(&error, Error::NewerFormat { feature: Some(name), .. } if name == "time-travel")
    );
    assert!(error.to_string().contains("needs the feature \"time-travel\""), "{error}");
}

#[test]
fn no_edit_follows_one_whose_sync_has_failed() {
    let store = Store::large(0);
    store.fs.watch(|call, _, _| (call == Call::Sync).then_some(Fault::Io));
    store.add_keyspace().unwrap_err();

    store.fs.watch(|_, _, _| None);
    let contents = store.contents();
    store.add_keyspace().unwrap_err();
    assert_eq!(store.contents(), contents);
}
