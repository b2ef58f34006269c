//! Named keyspaces.

use skipstone::{
    Compression, Db, Error, FilterKind, FilterPolicy, Keyspace, KeyspaceOptions, Options,
    WriteBatch,
};
use tempfile::tempdir;

use crate::child::{alone, can_inspect_process, open_files, status};
use crate::{CountEntries, absent_key, bare, disk_bytes, key, noise, settle, wait_until};

/// Stores the keys of `numbers`, each as its own value, and does not flush them.
fn fill(keyspace: &Keyspace, numbers: std::ops::Range<u64>) {
    for key in numbers.map(key) {
        keyspace.put(&key, &key).unwrap();
    }
}

#[test]
fn any_name_works_and_none_becomes_a_path() {
    let dir = tempdir().unwrap();
    let longest = "é".repeat(512);
    let mut names =
        vec!["default", "../up", "a/b", "CON", "Users", "users", " ", "\0", "名前", &longest];
    let db = Db::open(&dir).unwrap();
    for name in &names {
        db.keyspace(name).unwrap().put("name", name).unwrap();
    }
    for name in [String::new(), longest.clone() + "x"] {
        assert!(matches!(db.keyspace(name), Err(Error::InvalidInput { .. })));
    }
    db.flush().unwrap();
    db.close().unwrap();

    let db = Options::default().read_only(true).open(&dir).unwrap();
    names.sort_unstable();
    assert_eq!(db.keyspace_names(), names);
    for name in names {
        assert_eq!(db.keyspace(name).unwrap().get("name").unwrap().unwrap(), name);
    }
    assert!(db.iter().next().is_none());
    assert!(db.keyspace("missing").is_err());

    for file in std::fs::read_dir(&dir).unwrap() {
        assert!(file.unwrap().file_name().len() <= "000001.sst".len());
    }
}

#[test]
fn the_store_remembers_each_keyspaces_options() {
    let dir = tempdir().unwrap();
    let db = Options::default().filter(FilterPolicy::classic(7.0)).open(&dir).unwrap();
    let options =
        KeyspaceOptions::default().filter(FilterPolicy::ribbon(8.0)).compression(Compression::None);
    db.keyspace_with("own", options).unwrap();
    db.keyspace("plain").unwrap();
    db.keyspace_with("own", KeyspaceOptions::default().large_value_bytes(50)).unwrap();
    let absurd = KeyspaceOptions::default().filter(FilterPolicy::bloom(-1.0));
    assert!(db.keyspace_with("bad", absurd).is_err());
    drop(db);

    let db = Db::open(&dir).unwrap();
    let own = db.keyspace("own").unwrap();
    let plain = db.keyspace("plain").unwrap();
    for keyspace in [&own, &plain] {
        for number in 0..500 {
            keyspace.put(key(number), [0; 200]).unwrap();
        }
    }
    db.flush().unwrap();

    let kind = |keyspace: &Keyspace| keyspace.tables()[0].info.filter.as_ref().unwrap().kind;
    assert_eq!(kind(&own), FilterKind::Ribbon);
    assert!(own.stats().value_file_bytes > 100_000);
    assert_eq!(kind(&plain), FilterKind::Classic);
    assert!(plain.stats().table_bytes < 30_000);
    assert_eq!(plain.stats().value_files, 0);
    assert_eq!(db.tables().len(), 2);
}

#[test]
fn one_batch_and_one_snapshot_cover_all_keyspaces() {
    let dir = tempdir().unwrap();
    let other = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    let a = db.keyspace("a").unwrap();
    let before = db.snapshot();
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

    // Another store's keyspaces are not these, even if they have the same names.
    let other = Db::open(&other).unwrap();
    other.keyspace("a").unwrap();
    other.keyspace("b").unwrap();
    assert!(matches!(other.write(batch), Err(Error::InvalidInput { .. })));
    assert!(other.snapshot().keyspace(&a).get("key").is_err());
    assert!(other.iter().next().is_none());
}

#[test]
fn a_batch_for_a_named_keyspace_may_also_name_the_default_one() {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    let default = db.default_keyspace();

    let mut batch = WriteBatch::new();
    batch.put("a", "unnamed");
    batch.keyspace(&default).put("b", "default");
    batch.put_with_ttl("c", "unnamed", std::time::Duration::from_secs(3600));
    batch.keyspace(&default).put("d", "default");
    batch.keyspace(&default).delete("a");
    db.keyspace("named").unwrap().write(batch).unwrap();

    let check = |db: &Db| {
        let named = db.keyspace("named").unwrap();
        let found: Vec<_> = named.iter().map(Result::unwrap).collect();
        assert_eq!(found, [("a".into(), "unnamed".into()), ("c".into(), "unnamed".into())]);
        let found: Vec<_> = db.iter().map(Result::unwrap).collect();
        assert_eq!(found, [("b".into(), "default".into()), ("d".into(), "default".into())]);
    };
    check(&db);

    let killed = crate::copy_as_killed(&dir);
    check(&Db::open(&killed).unwrap());
}

#[test]
fn a_dropped_keyspace_refuses_its_handles_frees_its_space_and_starts_again_empty() {
    let dir = tempdir().unwrap();
    let db = bare(64 << 10).open(&dir).unwrap();
    let old = db.keyspace("k").unwrap();
    fill(&old, 0..5000);
    let snapshot = old.snapshot();
    let mut load = old.bulk_load().unwrap();
    let mut batch = WriteBatch::new();
    load.put("loaded", "").unwrap();
    batch.put("default", "");
    batch.keyspace(&old).put("batched", "");
    old.put("only in the log", "").unwrap();
    assert!(db.drop_keyspace("k").unwrap());
    assert!(!db.drop_keyspace("k").unwrap());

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
    assert_eq!(new.iter().count_entries(), 0);
    assert_eq!(db.iter().count_entries(), 0);
    assert_eq!(snapshot.iter().count_entries(), 5000);

    drop(snapshot);
    db.wait_idle().unwrap();
    assert!(disk_bytes(&dir) < 1000);
    db.close().unwrap();
    assert_eq!(Db::open(&dir).unwrap().keyspace("k").unwrap().iter().count_entries(), 0);
}

#[test]
fn quiet_keyspaces_cost_no_thread_no_descriptor_and_little_memory() {
    if !can_inspect_process("threads, descriptors and memory") {
        return;
    }
    alone(|| {
        let dir = tempdir().unwrap();
        let db = Db::open(&dir).unwrap();
        let threads = status("Threads");
        let resident_kib = status("VmRSS");
        let descriptors = open_files().len();

        let keyspaces: Vec<_> =
            (0..1000).map(|number| db.keyspace(format!("tenant {number}")).unwrap()).collect();
        for keyspace in &keyspaces {
            fill(keyspace, 0..3);
        }
        db.flush().unwrap();

        wait_until(|| status("Threads") == threads);
        assert!(open_files().len() <= descriptors + 1);
        let growth_kib = status("VmRSS").saturating_sub(resident_kib);
        assert!(growth_kib <= 16 << 10, "{growth_kib} KiB");
        for keyspace in &keyspaces {
            assert_eq!(keyspace.iter().count_entries(), 3);
        }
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
    for keyspace in &keyspaces {
        fill(keyspace, 0..20_000);
    }
    db.flush().unwrap();

    let budget = db.stats().filter_bytes;
    for (hot, cold) in [(&keyspaces[0], &keyspaces[1]), (&keyspaces[1], &keyspaces[0])] {
        let miss = |count| {
            let before = hot.stats().disk_reads;
            for number in 0..count {
                assert!(!hot.contains(absent_key(number)).unwrap());
            }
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

/// Checks that the estimates read nothing, and are within a sixth of the truth.
#[track_caller]
fn assert_estimates(db: &Db, keyspace: &Keyspace) {
    let reads_before = db.stats().disk_reads;
    let keys = keyspace.estimate_keys().unwrap();
    let bytes = keyspace.estimate_bytes("2".."a").unwrap();
    assert_eq!(db.stats().disk_reads, reads_before);

    let true_keys = keyspace.iter().count_entries() as u64;
    assert!(keys.abs_diff(true_keys) <= true_keys / 6, "{keys} keys for {true_keys}");

    let mut true_bytes = 0;
    for entry in keyspace.range("2".."a") {
        let (key, value) = entry.unwrap();
        true_bytes += (key.len() + value.len()) as u64;
    }
    assert!(bytes.abs_diff(true_bytes) <= true_bytes / 6, "{bytes} bytes for {true_bytes}");
}

#[test]
fn keys_and_sizes_are_estimated_without_a_scan() {
    let dir = tempdir().unwrap();
    let db = bare(512 << 10).open(&dir).unwrap();
    let keyspace = db.keyspace("k").unwrap();
    assert_estimates(&db, &keyspace);

    for number in 0..100 {
        keyspace.put(key(number), noise(number, 100)).unwrap();
    }
    assert_estimates(&db, &keyspace);

    for number in (0..30_000).chain(0..10_000) {
        keyspace.put(key(number), noise(number, 100)).unwrap();
    }
    assert_estimates(&db, &keyspace);

    for number in (0..30_000).step_by(3) {
        keyspace.delete(key(number)).unwrap();
    }
    assert_estimates(&db, &keyspace);

    keyspace.delete_range("6"..).unwrap();
    assert_estimates(&db, &keyspace);
    assert_eq!(db.estimate_keys().unwrap(), 0);
}

#[test]
fn checkpoints_verify_and_a_repair_without_the_manifest_keep_keyspaces_apart() {
    let root = tempdir().unwrap();
    let [store, copy, repaired] = ["store", "copy", "repaired"].map(|name| root.path().join(name));
    let db = bare(32 << 10).open(&store).unwrap();
    db.keyspace("again").unwrap().put("dropped", "").unwrap();
    db.drop_keyspace("again").unwrap();
    fill(&db.keyspace("again").unwrap(), 0..2000);
    fill(&db.default_keyspace(), 2000..2100);
    settle(&db);

    let ribbon = FilterPolicy::ribbon(5.0);
    let logged = db.keyspace_with("logged", KeyspaceOptions::default().filter(ribbon)).unwrap();
    fill(&logged, 0..7);
    assert_eq!(db.verify().unwrap().keyspaces, 2);
    db.checkpoint(&copy).unwrap();
    db.close().unwrap();

    std::fs::remove_file(store.join("MANIFEST")).unwrap();
    let salvage = Options::default().repair(&store, &repaired).unwrap();
    assert!(salvage.losses.iter().map(|loss| &loss.keyspace).eq(["", "again", "logged"]));

    for dir in [copy, repaired] {
        let db = Db::open(dir).unwrap();
        assert_eq!(db.keyspace_names(), ["again", "logged"]);
        assert_eq!(db.iter().count_entries(), 100);
        assert_eq!(db.keyspace("again").unwrap().iter().count_entries(), 2000);
        assert_eq!(db.keyspace("logged").unwrap().iter().count_entries(), 7);
        assert_eq!(db.keyspace("logged").unwrap().filter_policy(), ribbon);
    }
}
