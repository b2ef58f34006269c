//! Moving in from RocksDB and LevelDB, with the real `ldb`.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use crate::kinds::refuses;
use crate::leveldb::{leveldb_table, make_leveldb, record, write};
use crate::sandbox::{Outcome, Pairs, Sandbox, pairs};

/// A sandbox for a store called `theirs`, or `None` if there is no `ldb`.
fn with_ldb() -> Option<Sandbox> {
    if Command::new("ldb").arg("--version").output().is_ok() {
        return Some(Sandbox::new());
    }
    assert!(std::env::var_os("SKIPSTONE_REQUIRE_TOOLS").is_none(), "ldb is not installed");
    // Unlike `eprintln!`, this is shown for a test that passes.
    std::io::stderr().write_all(b"skipped: ldb (rocksdb-tools) is not installed\n").unwrap();
    None
}

#[track_caller]
fn ldb(sandbox: &Sandbox, arguments: &[&str], input: &str) -> String {
    let mut command = Command::new("ldb");
    command.current_dir(sandbox.path(".")).arg("--db=theirs").args(arguments);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    Outcome::of(child).ok()
}

/// Loads 2,000 keys, into a table with `--compact` and otherwise into the log.
fn load(sandbox: &Sandbox, flags: &[&str]) -> Pairs {
    let stored = (0..2_000).map(|number| (format!("k{number:04}"), format!("value {number}")));
    let text: String = stored.clone().map(|(key, value)| format!("{key} ==> {value}\n")).collect();
    ldb(sandbox, &[&["load", "--create_if_missing"], flags].concat(), &text);
    stored.map(|(key, value)| (key.into(), value.into())).collect()
}

/// The path of the last file of `theirs` that has `part` in its name.
fn file(sandbox: &Sandbox, part: &str) -> String {
    format!(
        "theirs/{}",
        sandbox.files("theirs").into_keys().rfind(|name| name.contains(part)).unwrap()
    )
}

fn change(sandbox: &Sandbox, part: &str, change: impl FnOnce(&mut Vec<u8>)) {
    let name = file(sandbox, part);
    let mut bytes = fs::read(sandbox.path(&name)).unwrap();
    change(&mut bytes);
    sandbox.write(&name, bytes);
}

fn set_option(sandbox: &Sandbox, name: &str, line: &str) {
    change(sandbox, "OPTIONS-", |bytes| {
        let lines = str::from_utf8(bytes).unwrap().lines();
        let changed = lines.map(|old| if old.trim().starts_with(name) { line } else { old });
        *bytes = (Vec::from_iter(changed).join("\n") + "\n").into();
    });
}

#[track_caller]
fn assert_refused(sandbox: &Sandbox, flags: &str, causes: &[&str]) {
    sandbox.run(format!("import db theirs {flags}").trim_end()).fails_naming(causes);
    assert_eq!(Vec::from_iter(sandbox.files(".").into_keys()), ["theirs"]);
}

#[test]
fn tables_and_logs_come_in_whole_and_the_source_is_untouched() {
    let Some(sandbox) = with_ldb() else { return };
    let mut expected = load(&sandbox, &["--compact"]);
    ldb(&sandbox, &["delete", "k0000"], "");
    ldb(&sandbox, &["batchput", "--hex", "0x", "0x0A00", "0xFF", "0x"], "");
    expected[0] = (vec![], vec![10, 0]);
    expected.push((vec![255], vec![]));
    // As in a store that was moved.
    set_option(&sandbox, "wal_filter", "wal_dir=/where/it/was");
    let before = sandbox.files("theirs");
    assert_eq!(sandbox.run("import db theirs").exits(0).stderr, "imported 2,001 keys\n");
    assert!(sandbox.contents("db") == expected);
    assert!(sandbox.files("theirs") == before);
}

#[test]
fn damage_anywhere_is_an_error() {
    for (flags, part) in
        [(&["--compact"][..], ".sst"), (&[], ".log"), (&["--compact"], "MANIFEST-")]
    {
        let Some(sandbox) = with_ldb() else { return };
        load(&sandbox, flags);
        change(&sandbox, part, |bytes| {
            let middle = bytes.len() / 2;
            bytes[middle] ^= 1;
        });
        assert_refused(&sandbox, "", &["ldb", "orruption"]);
    }
}

#[test]
fn a_store_that_was_copied_in_part_does_not_pass_in_silence() {
    let Some(sandbox) = with_ldb() else { return };
    load(&sandbox, &["--compact"]);
    let table = sandbox.path(&file(&sandbox, ".sst"));
    fs::rename(table, sandbox.path("theirs/000999.sst")).unwrap();
    fs::remove_file(sandbox.path(&file(&sandbox, ".log"))).unwrap();
    assert_refused(&sandbox, "", &["ldb says", "does not name", "no .log file"]);
}

#[test]
fn column_families_are_never_left_out() {
    let Some(sandbox) = with_ldb() else { return };
    ldb(&sandbox, &["put", "--create_if_missing", "a", "1"], "");
    for family in ["empty", "x, y", "users"] {
        ldb(&sandbox, &["create_column_family", family], "");
    }
    for family in ["x, y", "users"] {
        ldb(&sandbox, &["put", &format!("--column_family={family}"), "in", family], "");
    }
    assert_refused(
        &sandbox,
        "--keyspace one",
        &["\"default\", \"x, y\", \"users\";", "--column-family"],
    );
    assert_refused(&sandbox, "--column-family user", &["no column family", "\"users\""]);
    sandbox.run("import db theirs --column-family users").ok();
    assert_eq!(sandbox.contents("db"), pairs(&[("in", "users")]));
    sandbox.run("import db theirs --column-family default --keyspace old").ok();
    assert_eq!(sandbox.keyspace("db", "old"), pairs(&[("a", "1")]));

    let notes = sandbox.run("import all theirs --filter ribbon").exits(0).stderr;
    assert!(notes.contains("keyspace \"users\": 1 key") && notes.contains("3 keys"), "{notes}");
    assert_eq!(sandbox.read("all").keyspace_names(), ["empty", "users", "x, y"]);
    assert_eq!(sandbox.contents("all"), pairs(&[("a", "1")]));
    for family in ["x, y", "users"] {
        assert_eq!(sandbox.keyspace("all", family), pairs(&[("in", family)]));
    }
    let listed = sandbox.json("keyspaces all");
    assert!(listed["keyspaces"].as_array().unwrap().iter().all(|it| it["filter"] == "ribbon"));
}

#[test]
fn the_timestamps_of_a_store_with_ttl_come_off() {
    let Some(sandbox) = with_ldb() else { return };
    // What `DBWithTTL` leaves. `ldb put --ttl` reports a failure in RocksDB 7.8.
    ldb(&sandbox, &["put", "--create_if_missing", "--hex", "0x61", "0x3180808060"], "");
    let factory = "{id=TtlCompactionFilterFactory;user_filter_factory=nullptr;ttl=0;}";
    set_option(
        &sandbox,
        "compaction_filter_factory",
        &format!("compaction_filter_factory={factory}"),
    );
    sandbox.run("import db theirs").ok();
    sandbox.pipe(ldb(&sandbox, &["dump", "--hex"], ""), "import piped - --ttl").ok();
    sandbox.run("import raw theirs --no-ttl").ok();
    assert_eq!(sandbox.contents("db"), pairs(&[("a", "1")]));
    assert_eq!(sandbox.contents("piped"), pairs(&[("a", "1")]));
    assert_eq!(sandbox.contents("raw")[0].1.len(), 5);
}

#[test]
fn ttl_that_no_options_file_states_is_suspected_and_checked() {
    let Some(sandbox) = with_ldb() else { return };
    make_leveldb(&sandbox, "leveldb.BytewiseComparator");
    assert_refused(&sandbox, "--ttl", &["\"a\"", "no timestamp"]);
    sandbox.write("theirs/000003.log", write(1, 1, b"a", b"1\x80\x80\x80\x60"));
    assert!(sandbox.run("import db theirs").exits(0).stderr.contains("--ttl"));
    sandbox.run("import db theirs --ttl").ok();
    assert_eq!(sandbox.contents("db"), pairs(&[("a", "1")]));
}

#[test]
fn merge_operands_come_in_only_if_ldb_has_their_operator() {
    let Some(sandbox) = with_ldb() else { return };
    ldb(&sandbox, &["put", "--create_if_missing", "--hex", "0x61", "0x0200000000000000"], "");
    change(&sandbox, ".log", |log| log.extend(write(2, 2, b"a", &3_u64.to_le_bytes())));
    set_option(&sandbox, "merge_operator", "merge_operator=UInt64AddOperator");
    sandbox.run("import db theirs").ok();
    assert_eq!(sandbox.contents("db"), [(b"a".into(), 5_u64.to_le_bytes().into())]);

    fs::remove_dir_all(sandbox.path("db")).unwrap();
    set_option(&sandbox, "merge_operator", "merge_operator=Counters");
    assert_refused(&sandbox, "", &["merge operator"]);
    // Opening it to write moves the log into a table.
    sandbox.write(&file(&sandbox, ".log"), write(1, 2, b"a", b"operand"));
    ldb(&sandbox, &["put", "b", "2"], "");
    set_option(&sandbox, "merge_operator", "merge_operator=Counters");
    assert_refused(&sandbox, "", &["merge operator"]);
}

#[test]
fn leveldb_comes_in_unless_it_has_a_comparator_of_its_own() {
    let (Some(plain), Some(chrome)) = (with_ldb(), with_ldb()) else { return };
    make_leveldb(&plain, "leveldb.BytewiseComparator");
    let key = b"b\x01\0\0\0\0\0\0\0";
    let table = leveldb_table(key, b"2");
    let addition = [&[3, 6, 7, 0, 5, table.len() as u8, 9][..], key, &[9], key].concat();
    change(&plain, "MANIFEST-", |manifest| manifest.extend(record(&addition)));
    plain.write("theirs/000005.ldb", table);
    plain.run("import db theirs").ok();
    assert_eq!(plain.contents("db"), pairs(&[("a", "1"), ("b", "2")]));
    make_leveldb(&chrome, "idb_cmp1");
    assert_refused(&chrome, "", &["comparator", "IndexedDB"]);
}

#[test]
fn a_missing_ldb_is_named() {
    let sandbox = Sandbox::new();
    make_leveldb(&sandbox, "leveldb.BytewiseComparator");
    assert_refused(&sandbox, "--ldb ./nowhere", &["rocksdb-tools", "--ldb"]);
    sandbox.run("import theirs theirs").fails_naming(&["comes first"]);
}

#[test]
fn their_files_are_named_with_the_command_that_brings_them_in() {
    let Some(sandbox) = with_ldb() else { return };
    load(&sandbox, &["--compact"]);
    let (table, log) = (file(&sandbox, ".sst"), file(&sandbox, ".log"));
    for command in [
        format!("import db {table} --encoding binary"),
        format!("import db {log}"),
        format!("inspect {table}"),
        "inspect theirs".into(),
        "filter build theirs -o f".into(),
    ] {
        sandbox.run(&command).fails_naming(&["RocksDB", "`skipstone import DIR theirs`"]);
    }
    for flags in ["", "--encoding binary"] {
        refuses(
            flags,
            fs::read(sandbox.path(&table)).unwrap(),
            &["RocksDB table", "skipstone import"],
        );
    }
}
