//! What the manifest costs, what it remembers, and what a writer does with one that is in doubt.

use bytes::Bytes;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::fs::memory::{Call, Disk, Fault, MemoryFs};
use crate::proof::harness::history::{Cut, FEW_KEYS, History};
use crate::proof::harness::ledger::State;
use crate::proof::harness::{STORE, boot, full_key, keys, options, path};
use crate::proof::model::Stored;
use crate::tree::Settings;
use crate::{Compression, Db, FilterPolicy, Options};

/// A closed store with so many keyspaces that edits are appended to its manifest.
pub fn appending_store(rng: &mut StdRng) -> Cut {
    let mut history = History::grown(FEW_KEYS, 10, rng);
    let mut state = State::clone(&history.latest());
    for number in 0..20 {
        let name = format!("spare {number}");
        history.db().keyspace(&name).unwrap();
        state.insert(full_key(&name, b""), Stored::for_ever(Bytes::new()));
    }
    history.ledger.lock().begin(state);
    history.ledger.lock().acknowledge();

    history.close().unwrap();
    history.cut()
}

fn bytes_to_create(keyspaces: u64) -> u64 {
    let fs = MemoryFs::default();
    let db = options(&fs).open(STORE).unwrap();
    for number in 0..keyspaces {
        db.keyspace(format!("keyspace {number}")).unwrap();
    }
    db.close().unwrap();

    assert_eq!(boot(fs.disk()).unwrap().keyspace_names().len() as u64, keyspaces);
    fs.written_bytes()
}

#[test]
fn creating_a_keyspace_writes_no_more_among_many_than_among_few() {
    let few = bytes_to_create(200);
    let many = bytes_to_create(2000);
    println!("{few} bytes for 200 keyspaces, and {many} for 2,000");
    assert!(few < 200 * 250 && many < 2000 * 250);
}

fn default_settings(db: &Db) -> Settings {
    db.engine().versions.version().default_record().settings
}

fn unusual_settings() -> Settings {
    let policy = FilterPolicy::ribbon(7.0);
    Settings { policy, compression: Compression::None, large_value_bytes: 77 }
}

fn with_unusual_settings(options: Options) -> Options {
    let Settings { policy, compression, large_value_bytes } = unusual_settings();
    options.filter(policy).compression(compression).large_value_bytes(large_value_bytes)
}

#[test]
fn a_setting_that_is_not_given_stays_as_it_is_stored() {
    let fs = MemoryFs::default();
    drop(with_unusual_settings(options(&fs)).open(STORE).unwrap());
    assert_eq!(default_settings(&options(&fs).open(STORE).unwrap()), unusual_settings());

    let changed = Settings { compression: Compression::Lz4, ..unusual_settings() };
    let db = options(&fs).compression(Compression::Lz4).open(STORE).unwrap();
    assert_eq!(default_settings(&db), changed);
    assert_eq!(default_settings(&boot(fs.disk()).unwrap()), changed);
    drop(db);

    let inheriting = options(&fs).filter(FilterPolicy::none()).inherit_filter(true);
    assert_eq!(default_settings(&inheriting.open(STORE).unwrap()), changed);
}

#[test]
fn a_repair_without_the_manifest_finds_the_settings_in_a_table_or_in_a_log() {
    for is_flushed in [false, true] {
        let fs = MemoryFs::default();
        let db = with_unusual_settings(options(&fs)).open(STORE).unwrap();
        db.put("key", "").unwrap();
        if is_flushed {
            db.flush().unwrap();
        }

        let fs = MemoryFs::new(fs.disk().with_file(&path("MANIFEST"), None));
        options(&fs).repair(STORE, "/repaired").unwrap();
        assert_eq!(default_settings(&options(&fs).open("/repaired").unwrap()), unusual_settings());
    }
}

#[test]
fn a_full_disk_only_puts_off_recording_new_settings() {
    let fs = MemoryFs::default();
    drop(options(&fs).open(STORE).unwrap());
    fs.set_capacity(Some(fs.used_bytes()));
    let db = with_unusual_settings(options(&fs)).open(STORE).unwrap();
    assert_eq!(default_settings(&db), unusual_settings());
    assert_eq!(default_settings(&boot(fs.disk()).unwrap()), Settings::default());

    fs.set_capacity(None);
    db.close().unwrap();
    assert_eq!(default_settings(&boot(fs.disk()).unwrap()), unusual_settings());
}

/// A store whose process has stopped after the sync of a manifest record failed. The record drops
/// the keyspace `dropped`, which has a table. It can be read, but will never reach the disk.
fn store_with_a_record_in_doubt() -> Disk {
    let fs = MemoryFs::default();
    let db = options(&fs).open(STORE).unwrap();
    db.keyspace("dropped").unwrap().put("key", "").unwrap();
    db.flush().unwrap();

    for number in 0..20 {
        db.keyspace(number.to_string()).unwrap();
    }
    db.close().unwrap();
    // The first edit of a process writes a new file, so the second is appended.
    let db = options(&fs).open(STORE).unwrap();
    db.keyspace("last").unwrap();
    fs.watch(|call, path, _| {
        (call == Call::Sync && path.ends_with("MANIFEST")).then_some(Fault::Io)
    });
    db.drop_keyspace("dropped").unwrap_err();
    fs.disk()
}

fn assert_survives_power_cuts(disk: &Disk, check: impl Fn(&Db)) {
    for seed in 0..10 {
        let rng = &mut StdRng::seed_from_u64(seed);
        check(&boot(disk.after_power_loss(rng)).expect("broken promise: the store does not open"));
    }
}

fn has_dropped_keyspace(db: &Db) -> bool {
    keys(db).contains("~dropped/key")
}

#[test]
fn a_record_that_may_not_be_durable_is_made_so_before_its_leftovers_go() {
    let disk = store_with_a_record_in_doubt();
    assert_survives_power_cuts(&disk, |db| assert!(has_dropped_keyspace(db)));

    let fs = MemoryFs::new(disk);
    fs.watch(|_, _, fs| {
        assert_survives_power_cuts(&fs.disk(), |db| drop(keys(db)));
        None
    });
    let db = options(&fs).open(STORE).unwrap();
    fs.watch(|_, _, _| None);

    assert!(!has_dropped_keyspace(&db));
    assert!(!fs.disk().contents(STORE).contains_key("000001.sst"));
    assert_survives_power_cuts(&fs.disk(), |db| assert!(!has_dropped_keyspace(db)));
}

#[test]
fn on_a_full_disk_a_record_in_doubt_is_made_durable_before_the_first_write() {
    let fs = MemoryFs::new(store_with_a_record_in_doubt());
    fs.set_capacity(Some(fs.used_bytes()));
    let db = options(&fs).open(STORE).unwrap();
    assert!(db.put("refused", "").unwrap_err().shortage().is_some());
    assert!(fs.disk().contents(STORE).contains_key("000001.sst"));
    assert_survives_power_cuts(&fs.disk(), |db| drop(keys(db)));

    fs.set_capacity(None);
    db.put("taken", "").unwrap();
    db.sync().unwrap();
    assert!(!fs.disk().contents(STORE).contains_key("000001.sst"));
    assert_survives_power_cuts(&fs.disk(), |db| {
        assert!(!has_dropped_keyspace(db) && db.contains("taken").unwrap());
    });
}
