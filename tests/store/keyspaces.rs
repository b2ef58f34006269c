//! Named keyspaces.

use skipstone::{
    Compression, Db, Error, FilterKind, FilterPolicy, Keyspace, KeyspaceOptions, Options,
    WriteBatch,
};
use tempfile::tempdir;

use crate::child::{alone, open_files, status};
use crate::{CountEntries, absent_key, bare, disk_bytes, key, noise};

fn fill(keyspace: &Keyspace, numbers: std::ops::Range<u64>) {
    numbers.map(key).for_each(|key| keyspace.put(&key, &key).unwrap());
}

#[test]
fn any_name_works_and_none_becomes_a_path() {
    let (dir, longest) = (tempdir().unwrap(), "é".repeat(512));
    let mut names =
        vec!["default", "../up", "a/b", "CON", "Users", "users", " ", "\0", "名前", &longest];
    let db = Db::open(&dir).unwrap();
    names.iter().for_each(|name| db.keyspace(name).unwrap().put("name", name).unwrap());
    for name in [String::new(), longest.clone() + "x"] {
        assert!(matches!(db.keyspace(name), Err(Error::InvalidInput { .. })));
    }
    db.flush().and_then(|()| db.close()).unwrap();

    let db = Options::default().read_only(true).open(&dir).unwrap();
    names.sort_unstable();
    assert_eq!(db.keyspace_names(), names);
    assert!(
        names.iter().all(|name| db.keyspace(name).unwrap().get("name").unwrap().unwrap() == name)
    );
    assert!(db.iter().next().is_none() && db.keyspace("missing").is_err());
    let mut files = std::fs::read_dir(&dir).unwrap().map(|file| file.unwrap().file_name());
    assert!(files.all(|name| name.len() <= "000001.sst".len()));
}

#[test]
fn the_store_remembers_each_keyspaces_options() {
    let dir = tempdir().unwrap();
    let db = Options::default().filter(FilterPolicy::classic(7.0)).open(&dir).unwrap();
    let options =
        KeyspaceOptions::default().filter(FilterPolicy::ribbon(8.0)).compression(Compression::None);
    db.keyspace_with("own", options).and_then(|_| db.keyspace("plain")).unwrap();
    db.keyspace_with("own", KeyspaceOptions::default().large_value_bytes(50)).unwrap();
    assert!(
        db.keyspace_with("bad", KeyspaceOptions::default().filter(FilterPolicy::bloom(-1.0)))
            .is_err()
    );
    drop(db);

    let db = Db::open(&dir).unwrap();
    let [own, plain] = ["own", "plain"].map(|name| db.keyspace(name).unwrap());
    [&own, &plain].iter().for_each(|keyspace| {
        (0..500).for_each(|number| keyspace.put(key(number), [0; 200]).unwrap())
    });
    db.flush().unwrap();
    let kind = |keyspace: &Keyspace| keyspace.tables()[0].info.filter.as_ref().unwrap().kind;
    assert_eq!((kind(&own), kind(&plain)), (FilterKind::Ribbon, FilterKind::Classic));
    assert!(own.stats().value_file_bytes > 100_000 && plain.stats().table_bytes < 30_000);
    assert_eq!((plain.stats().value_files, db.tables().len()), (0, 2));
}

#[test]
fn one_batch_and_one_snapshot_cover_all_keyspaces() {
    let (dir, other) = (tempdir().unwrap(), tempdir().unwrap());
    let db = Db::open(&dir).unwrap();
    let (a, before) = (db.keyspace("a").unwrap(), db.snapshot());
    let b = db.keyspace("b").unwrap();
    let mut batch = WriteBatch::new();
    batch.keyspace(&a).put("key", "a");
    batch.put("key", "unnamed");
    batch.keyspace(&b).put("key", "b");
    batch.keyspace(&a).delete_range("l"..);
    db.write(batch.clone()).unwrap();
    let after = db.snapshot();
    db.keyspace("c").unwrap().write(batch.clone()).unwrap();
    assert_eq!(db.keyspace("c").unwrap().get("key").unwrap().unwrap(), "unnamed");
    for (keyspace, value) in [(&a, "a"), (&b, "b"), (&db.default_keyspace(), "unnamed")] {
        assert_eq!(after.keyspace(keyspace).get("key").unwrap().unwrap(), value);
        assert_eq!(before.keyspace(keyspace).iter().count_entries(), 0);
    }
    let other = Db::open(&other).unwrap();
    other.keyspace("a").and_then(|_| other.keyspace("b")).unwrap();
    assert!(matches!(other.write(batch), Err(Error::InvalidInput { .. })));
    assert!(other.snapshot().keyspace(&a).get("key").is_err() && other.iter().next().is_none());
}

#[test]
fn a_dropped_keyspace_refuses_its_handles_frees_its_space_and_starts_again_empty() {
    let dir = tempdir().unwrap();
    let db = bare(64 << 10).open(&dir).unwrap();
    let old = db.keyspace("k").unwrap();
    fill(&old, 0..5000);
    let (snapshot, mut load, mut batch) =
        (old.snapshot(), old.bulk_load().unwrap(), WriteBatch::new());
    load.put("loaded", "").unwrap();
    batch.put("default", "");
    batch.keyspace(&old).put("batched", "");
    old.put("only in the log", "").unwrap();
    assert!(db.drop_keyspace("k").unwrap() && !db.drop_keyspace("k").unwrap());

    let new = db.keyspace("k").unwrap();
    let refusals = [
        old.put("key", ""),
        old.get("key").map(drop),
        old.iter().next().unwrap().map(drop),
        db.write(batch),
        load.commit(),
    ];
    for refused in refusals {
        assert!(matches!(refused, Err(Error::KeyspaceDropped { name, .. }) if name == "k"));
    }
    assert_eq!(
        (new.iter().count_entries(), db.iter().count_entries(), snapshot.iter().count_entries()),
        (0, 0, 5000)
    );
    drop(snapshot);
    db.wait_idle().unwrap();
    assert!(disk_bytes(&dir) < 1000);
    db.close().unwrap();
    assert_eq!(Db::open(&dir).unwrap().keyspace("k").unwrap().iter().count_entries(), 0);
}

#[test]
fn quiet_keyspaces_cost_no_thread_no_descriptor_and_little_memory() {
    alone(|| {
        let descriptors = || open_files().map_or(0, |paths| paths.len());
        let dir = tempdir().unwrap();
        let db = Db::open(&dir).unwrap();
        let (threads, memory, open) = (status("Threads"), status("VmRSS"), descriptors());
        let keyspaces: Vec<_> =
            (0..1000).map(|number| db.keyspace(format!("tenant {number}")).unwrap()).collect();
        keyspaces.iter().for_each(|keyspace| fill(keyspace, 0..3));
        db.flush().unwrap();
        crate::wait_until(|| status("Threads") == threads);
        assert!(descriptors() <= open + 1);
        assert!(
            status("VmRSS") <= memory.map(|before| before + (16 << 10)),
            "{memory:?} to {:?}",
            status("VmRSS")
        );
        assert!(keyspaces.iter().all(|keyspace| keyspace.iter().count_entries() == 3));
    });
}

#[test]
fn filter_memory_moves_to_the_keyspace_where_lookups_miss() {
    let dir = tempdir().unwrap();
    let db = bare(16 << 20)
        .filter(FilterPolicy::ribbon(6.0))
        .false_positive_cache(false)
        .open(&dir)
        .unwrap();
    let keyspaces = ["a", "b", "c", "d"].map(|name| db.keyspace(name).unwrap());
    keyspaces.iter().for_each(|keyspace| fill(keyspace, 0..20_000));
    db.flush().unwrap();
    let budget = db.stats().filter_bytes;
    for (hot, cold) in [(&keyspaces[0], &keyspaces[1]), (&keyspaces[1], &keyspaces[0])] {
        let miss = |count| {
            let before = hot.stats().disk_reads;
            (0..count).for_each(|number| assert!(!hot.contains(absent_key(number)).unwrap()));
            hot.stats().disk_reads - before
        };
        miss(60_000);
        db.wait_idle().unwrap();
        // At 6 bits per key, it would be over 300.
        assert!(miss(20_000) < 40);
        let bytes = keyspaces.each_ref().map(|keyspace| keyspace.stats().filter_bytes);
        assert!(hot.stats().filter_bytes > cold.stats().filter_bytes * 3 / 2, "{bytes:?}");
        assert!(db.stats().filter_bytes.abs_diff(budget) < budget / 50);
        db.wait_idle().unwrap();
    }
}

#[test]
fn keys_and_sizes_are_estimated_without_a_scan() {
    let dir = tempdir().unwrap();
    let db = bare(512 << 10).open(&dir).unwrap();
    let keyspace = db.keyspace("k").unwrap();
    let assert_estimates = |step: &str| {
        let (reads, keys, bytes) = (
            db.stats().disk_reads,
            keyspace.estimate_keys().unwrap(),
            keyspace.estimate_bytes("2".."a").unwrap(),
        );
        assert_eq!(db.stats().disk_reads, reads);
        let true_bytes: usize = keyspace
            .range("2".."a")
            .map(Result::unwrap)
            .map(|(key, value)| key.len() + value.len())
            .sum();
        for (estimate, truth) in
            [(keys, keyspace.iter().count_entries() as u64), (bytes, true_bytes as u64)]
        {
            assert!(estimate.abs_diff(truth) <= truth / 6, "{estimate} for {truth} after {step}");
        }
    };
    assert_estimates("nothing");
    (0..100).for_each(|number| keyspace.put(key(number), noise(number, 100)).unwrap());
    assert_estimates("a few puts");
    (0..30_000)
        .chain(0..10_000)
        .for_each(|number| keyspace.put(key(number), noise(number, 100)).unwrap());
    assert_estimates("overwrites");
    (0..30_000).step_by(3).for_each(|number| keyspace.delete(key(number)).unwrap());
    assert_estimates("deletions");
    keyspace.delete_range("6"..).unwrap();
    assert_estimates("a range deletion");
    assert_eq!(db.estimate_keys().unwrap(), 0);
}

#[test]
fn checkpoints_verify_and_a_repair_without_the_manifest_keep_keyspaces_apart() {
    let root = tempdir().unwrap();
    let [store, copy, repaired] = ["store", "copy", "repaired"].map(|name| root.path().join(name));
    let db = bare(32 << 10).open(&store).unwrap();
    db.keyspace("again")
        .unwrap()
        .put("dropped", "")
        .and_then(|()| db.drop_keyspace("again"))
        .unwrap();
    fill(&db.keyspace("again").unwrap(), 0..2000);
    fill(&db.default_keyspace(), 2000..2100);
    db.flush().and_then(|()| db.wait_idle()).unwrap();
    fill(
        &db.keyspace_with("logged", KeyspaceOptions::default().filter(FilterPolicy::ribbon(5.0)))
            .unwrap(),
        0..7,
    );
    assert_eq!(db.verify().unwrap().keyspaces, 2);
    db.checkpoint(&copy).and_then(|()| db.close()).unwrap();
    std::fs::remove_file(store.join("MANIFEST")).unwrap();
    let salvage = Options::default().repair(&store, &repaired).unwrap();
    assert!(salvage.losses.iter().map(|loss| &loss.keyspace).eq(["", "again", "logged"]));
    for db in [copy, repaired].map(|dir| Db::open(dir).unwrap()) {
        let counts = db
            .keyspace_names()
            .into_iter()
            .map(|name| db.keyspace(name).unwrap().iter().count_entries());
        assert!(counts.chain([db.iter().count_entries()]).eq([2000, 7, 100]));
        assert_eq!(db.keyspace("logged").unwrap().filter_policy(), FilterPolicy::ribbon(5.0));
    }
}
