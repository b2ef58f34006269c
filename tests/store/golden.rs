//! Files written at format version 1, which every later release must read.
//!
//! `write_golden_files` made them. They are never written again: a new format adds new files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use skipstone::table::{Table, TableOptions};
use skipstone::{
    Bytes, Compression, Db, FilterKind, FilterPolicy, Iter, Options, PrefixRule, WriteBatch,
};
use tempfile::tempdir;

use crate::{absent_key, bare, key, reads, wasted_reads};

pub const WRITTEN_AT: u64 = 1_800_000_000;
const ROWS: u64 = 150;

pub type Entries = BTreeMap<Bytes, Bytes>;

fn testdata(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("testdata/v1").join(name)
}

fn formats() -> [(&'static str, FilterPolicy, Compression); 4] {
    [
        ("none", FilterPolicy::none(), Compression::None),
        (
            "classic",
            FilterPolicy::classic(10.0).prefix_rule(PrefixRule::Fixed(17)),
            Compression::Lz4,
        ),
        (
            "bloom",
            FilterPolicy::bloom(10.0).prefix_rule(PrefixRule::Delimiter(b'/')),
            Compression::None,
        ),
        (
            "ribbon",
            FilterPolicy::ribbon(10.0).prefix_rule(PrefixRule::Delimiter(b'/')),
            Compression::Lz4,
        ),
    ]
}

pub fn at(seconds: u64) -> Options {
    bare(1 << 20).clock(move || UNIX_EPOCH + Duration::from_secs(seconds))
}

/// What a round puts. Later rounds overwrite some of it.
fn puts(round: u64) -> Entries {
    let mut entries = Entries::from([(Bytes::new(), Bytes::new())]);
    for number in round * 100..round * 100 + ROWS {
        let row = [key(number).as_bytes(), b"/\xc3\xa9\xff"].concat();
        entries.insert(row.into(), format!("round {round};").repeat(3).into());
    }
    entries
}

/// A round's batch, with every kind of entry. `expected` is the store an hour later.
fn round(round: u64, expected: &mut Entries) -> WriteBatch {
    let mut batch = WriteBatch::new();
    let deleted = format!("{round}0")..format!("{round}8");
    expected
        .retain(|key, _| !(deleted.start.as_bytes()..deleted.end.as_bytes()).contains(&&key[..]));
    batch.delete_range(deleted);
    for (index, (key, value)) in puts(round).into_iter().enumerate() {
        match index % 10 {
            1 => batch.delete(&key),
            2 => batch.put_with_ttl(&key, &value, Duration::from_secs(3599)),
            3 => batch.put_with_ttl(&key, &value, Duration::from_secs(3601)),
            _ => batch.put(&key, &value),
        }
        expected.remove(&key);
        let is_gone = matches!(index % 10, 1 | 2);
        if !is_gone {
            expected.insert(key, value);
        }
    }
    batch
}

pub fn collect(iter: Iter) -> Entries {
    iter.map(Result::unwrap).collect()
}

pub fn copy_store(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for file in std::fs::read_dir(from).unwrap() {
        let file = file.unwrap();
        if file.file_name() != "LOCK" {
            std::fs::copy(file.path(), to.join(file.file_name())).unwrap();
        }
    }
}

#[test]
#[ignore = "writes testdata/v1, if it is not there"]
fn write_golden_files() {
    if testdata("").exists() {
        return;
    }
    let dir = tempdir().unwrap();
    let mut expected = Entries::new();
    std::fs::create_dir_all(testdata("")).unwrap();
    for (number, (name, policy, compression)) in (0..).zip(formats()) {
        let db = at(WRITTEN_AT).filter(policy).compression(compression).open(&dir).unwrap();
        db.write(round(number, &mut expected)).unwrap();
        if number == 0 {
            db.compact().unwrap();
        } else {
            db.flush().unwrap();
        }

        let options = TableOptions::default().filter(policy).compression(compression);
        let mut writer = options.create(testdata(&format!("{name}.sst"))).unwrap();
        for (key, value) in puts(0) {
            writer.put(key, value).unwrap();
        }
        writer.finish().unwrap();
    }
    let db = at(WRITTEN_AT).open(&dir).unwrap();
    db.write_sync(round(4, &mut expected)).unwrap();
    db.write(round(5, &mut expected)).unwrap();
    copy_store(dir.path(), &testdata("killed-store"));
    db.close().unwrap();
    copy_store(dir.path(), &testdata("closed-store"));
}

#[test]
fn version_1_stores_open_whole_and_still_skip_reads() {
    let mut expected = Entries::new();
    for number in 0..6 {
        drop(round(number, &mut expected));
    }

    let check = |db: &Db| {
        assert_eq!(collect(db.iter()), expected);
        assert!(expected.iter().all(|(key, value)| db.get(key).unwrap().as_ref() == Some(value)));
        assert!(db.verify().unwrap().damage.is_empty());
    };
    for name in ["closed-store", "killed-store"] {
        let dir = tempdir().unwrap();
        copy_store(&testdata(name), dir.path());
        let db = at(WRITTEN_AT + 3600).read_only(true).open(&dir).unwrap();
        check(&db);
        let kinds: Vec<_> = db
            .tables()
            .into_iter()
            .map(|table| table.info.filter.map(|filter| filter.kind))
            .collect();
        assert_eq!(
            kinds,
            [Some(FilterKind::Ribbon), Some(FilterKind::Bloom), Some(FilterKind::Classic), None]
        );
        // The table without a filter costs a read each time; the other three almost none.
        assert!(wasted_reads(&db, (0..1000).map(absent_key)) < 1050);
        let scan_reads = reads(&db, || {
            for row in 0..1000 {
                assert!(db.prefix(absent_key(row) + "/").next().is_none());
            }
        });
        assert!(scan_reads < 1050);

        let db = at(WRITTEN_AT + 3600).open(&dir).unwrap();
        check(&db);
        db.compact().unwrap();
        check(&db);
    }
}

#[test]
fn version_1_tables_open_whole_and_still_skip_reads() {
    for (name, policy, _) in formats() {
        let table = Table::open(testdata(&format!("{name}.sst"))).unwrap();
        assert!((0..1000).all(|number| !table.contains(absent_key(number)).unwrap()));
        assert_eq!(table.stats().disk_reads < 25, policy.kind().is_some());
        assert!(puts(0).iter().all(|(key, value)| table.get(key).unwrap().as_ref() == Some(value)));
        assert_eq!(collect(table.iter()), puts(0));
        table.verify().unwrap();
    }
}
