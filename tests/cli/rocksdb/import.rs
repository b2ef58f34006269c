//! A store comes in whole, or is refused with the reason.

use std::fs;

use super::fixture::{LoadInto, edit_file, find_file, ldb, load, replace_option, with_ldb};
use super::leveldb_files::{BYTEWISE_COMPARATOR, Operation, add_table, log_record, make_leveldb};
use crate::input::expect::refuses;
use crate::sandbox::{Sandbox, pairs};

/// Asserts that importing `theirs` fails with each of `causes` in its message, and leaves nothing.
#[track_caller]
fn assert_refused(sandbox: &Sandbox, flags: &str, causes: &[&str]) {
    let command = format!("import db theirs {flags}");
    sandbox.run(command.trim_end()).fails_naming(causes);

    let names: Vec<String> = sandbox.files(".").into_keys().collect();
    assert_eq!(names, ["theirs"]);
}

#[test]
fn tables_and_logs_come_in_whole_and_the_source_is_untouched() {
    let Some(sandbox) = with_ldb() else { return };
    let mut expected = load(&sandbox, LoadInto::Table);
    ldb(&sandbox, &["delete", "k0000"]);
    ldb(&sandbox, &["batchput", "--hex", "0x", "0x0A00", "0xFF", "0x"]);
    expected[0] = (vec![], vec![10, 0]);
    expected.push((vec![255], vec![]));
    // As in a store that was moved.
    replace_option(&sandbox, "wal_filter", "wal_dir=/where/it/was");

    let before = sandbox.files("theirs");
    assert_eq!(sandbox.run("import db theirs").exits(0).stderr, "imported 2,001 keys\n");
    assert!(sandbox.contents("db") == expected);
    assert!(sandbox.files("theirs") == before);
}

#[test]
fn damage_anywhere_is_an_error() {
    for (place, damaged_file) in
        [(LoadInto::Table, ".sst"), (LoadInto::Log, ".log"), (LoadInto::Table, "MANIFEST-")]
    {
        let Some(sandbox) = with_ldb() else { return };
        load(&sandbox, place);
        edit_file(&sandbox, damaged_file, |bytes| {
            let middle = bytes.len() / 2;
            bytes[middle] ^= 1;
        });
        assert_refused(&sandbox, "", &["ldb", "orruption"]);
    }
}

#[test]
fn a_store_that_was_copied_in_part_does_not_pass_in_silence() {
    let Some(sandbox) = with_ldb() else { return };
    load(&sandbox, LoadInto::Table);
    let table = sandbox.path(&find_file(&sandbox, ".sst"));
    fs::rename(table, sandbox.path("theirs/000999.sst")).unwrap();
    fs::remove_file(sandbox.path(&find_file(&sandbox, ".log"))).unwrap();
    assert_refused(&sandbox, "", &["ldb says", "does not name", "no .log file"]);
}

#[test]
fn column_families_are_never_left_out() {
    let Some(sandbox) = with_ldb() else { return };
    ldb(&sandbox, &["put", "--create_if_missing", "a", "1"]);
    for family in ["empty", "x, y", "users"] {
        ldb(&sandbox, &["create_column_family", family]);
    }
    for family in ["x, y", "users"] {
        ldb(&sandbox, &["put", &format!("--column_family={family}"), "in", family]);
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
    assert!(notes.contains("keyspace \"users\": 1 key"), "{notes}");
    assert!(notes.contains("3 keys"), "{notes}");
    assert_eq!(sandbox.read("all").keyspace_names(), ["empty", "users", "x, y"]);
    assert_eq!(sandbox.contents("all"), pairs(&[("a", "1")]));
    for family in ["x, y", "users"] {
        assert_eq!(sandbox.keyspace("all", family), pairs(&[("in", family)]));
    }

    let listed = sandbox.json("keyspaces all");
    let keyspaces = listed["keyspaces"].as_array().unwrap();
    let filters: Vec<_> = keyspaces.iter().map(|keyspace| keyspace["filter"].clone()).collect();
    assert_eq!(filters, ["ribbon"; 4]);
}

#[test]
fn the_timestamps_of_a_store_with_ttl_come_off() {
    let Some(sandbox) = with_ldb() else { return };
    // What `DBWithTTL` leaves. `ldb put --ttl` reports a failure in RocksDB 7.8.
    ldb(&sandbox, &["put", "--create_if_missing", "--hex", "0x61", "0x3180808060"]);
    let factory = "{id=TtlCompactionFilterFactory;user_filter_factory=nullptr;ttl=0;}";
    replace_option(
        &sandbox,
        "compaction_filter_factory",
        &format!("compaction_filter_factory={factory}"),
    );

    sandbox.run("import db theirs").ok();
    assert_eq!(sandbox.contents("db"), pairs(&[("a", "1")]));

    let dump = ldb(&sandbox, &["dump", "--hex"]);
    sandbox.pipe(dump, "import piped - --ttl").ok();
    assert_eq!(sandbox.contents("piped"), pairs(&[("a", "1")]));

    sandbox.run("import raw theirs --no-ttl").ok();
    assert_eq!(sandbox.contents("raw"), [(b"a".into(), b"1\x80\x80\x80\x60".into())]);
}

#[test]
fn ttl_that_no_options_file_states_is_suspected_and_checked() {
    let Some(sandbox) = with_ldb() else { return };
    make_leveldb(&sandbox, BYTEWISE_COMPARATOR);
    assert_refused(&sandbox, "--ttl", &["\"a\"", "no timestamp"]);

    sandbox.write("theirs/000003.log", log_record(1, Operation::Put, b"a", b"1\x80\x80\x80\x60"));
    assert!(sandbox.run("import db theirs").exits(0).stderr.contains("--ttl"));
    sandbox.run("import db theirs --ttl").ok();
    assert_eq!(sandbox.contents("db"), pairs(&[("a", "1")]));
}

#[test]
fn merge_operands_come_in_only_if_ldb_has_their_operator() {
    let Some(sandbox) = with_ldb() else { return };
    ldb(&sandbox, &["put", "--create_if_missing", "--hex", "0x61", "0x0200000000000000"]);
    edit_file(&sandbox, ".log", |log| {
        log.extend(log_record(2, Operation::Merge, b"a", &3_u64.to_le_bytes()))
    });
    replace_option(&sandbox, "merge_operator", "merge_operator=UInt64AddOperator");
    sandbox.run("import db theirs").ok();
    assert_eq!(sandbox.contents("db"), [(b"a".into(), 5_u64.to_le_bytes().into())]);

    fs::remove_dir_all(sandbox.path("db")).unwrap();
    replace_option(&sandbox, "merge_operator", "merge_operator=Counters");
    assert_refused(&sandbox, "", &["merge operator"]);

    // Opening it to write moves the log into a table.
    sandbox.write(&find_file(&sandbox, ".log"), log_record(1, Operation::Merge, b"a", b"operand"));
    ldb(&sandbox, &["put", "b", "2"]);
    replace_option(&sandbox, "merge_operator", "merge_operator=Counters");
    assert_refused(&sandbox, "", &["merge operator"]);
}

#[test]
fn the_log_and_the_tables_of_leveldb_come_in() {
    let Some(sandbox) = with_ldb() else { return };
    make_leveldb(&sandbox, BYTEWISE_COMPARATOR);
    add_table(&sandbox, b"b", b"2");

    sandbox.run("import db theirs").ok();
    assert_eq!(sandbox.contents("db"), pairs(&[("a", "1"), ("b", "2")]));
}

#[test]
fn a_store_with_a_comparator_of_its_own_is_refused() {
    let Some(sandbox) = with_ldb() else { return };
    make_leveldb(&sandbox, "idb_cmp1");
    assert_refused(&sandbox, "", &["comparator", "IndexedDB"]);
}

#[test]
fn a_missing_ldb_is_named() {
    let sandbox = Sandbox::new();
    make_leveldb(&sandbox, BYTEWISE_COMPARATOR);
    assert_refused(&sandbox, "--ldb ./nowhere", &["rocksdb-tools", "--ldb"]);
    sandbox.run("import theirs theirs").fails_naming(&["comes first"]);
}

#[test]
fn their_files_are_named_with_the_command_that_brings_them_in() {
    let Some(sandbox) = with_ldb() else { return };
    load(&sandbox, LoadInto::Table);
    let table = find_file(&sandbox, ".sst");
    let log = find_file(&sandbox, ".log");

    for command in [
        format!("import db {table} --encoding binary"),
        format!("import db {log}"),
        format!("inspect {table}"),
        "inspect theirs".into(),
        "filter build theirs -o f".into(),
    ] {
        sandbox.run(&command).fails_naming(&["RocksDB", "`skipstone import DIR theirs`"]);
    }

    let table_bytes = fs::read(sandbox.path(&table)).unwrap();
    for flags in ["", "--encoding binary"] {
        refuses(flags, &table_bytes, &["RocksDB table", "skipstone import"]);
    }
}
