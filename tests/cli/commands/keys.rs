//! `put`, `get`, `delete`, `scan` and `count`.

use std::time::{Duration, SystemTime};

use skipstone::Options;

use crate::sandbox::{Sandbox, contents, pairs};

#[test]
fn a_value_is_put_read_and_deleted() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.run("put db Zoë -1").ok(), "");
    assert_eq!(sandbox.run("get db Zoë").ok(), "-1\n");

    assert_eq!(sandbox.run("delete db Zoë").ok(), "");
    assert_eq!(sandbox.run("get db Zoë").exits(1).stdout, b"");
    sandbox.run("delete db Zoë").ok();
}

#[test]
fn the_empty_key_and_value_work() {
    let sandbox = Sandbox::new();
    sandbox.run("put db  ").ok();
    assert_eq!(sandbox.run("get db ").ok(), "\n");
    assert_eq!(sandbox.run("scan db").ok(), "\t\n");
}

#[test]
fn hex_carries_any_bytes_and_a_pipe_gets_them_exactly() {
    let sandbox = Sandbox::new();
    sandbox.run("put db --hex 6b 0x00FF1b0a").ok();
    assert_eq!(sandbox.run("get db k").exits(0).stdout, b"\0\xff\x1b\n\n");
    assert_eq!(sandbox.run("get db --hex 6B").ok(), "00ff1b0a\n");
    assert_eq!(sandbox.run("scan db --hex").ok(), "6b\t00ff1b0a\n");
    assert_eq!(sandbox.run("scan db").ok(), "k\t\\x00\\xff\\x1b\\n\n");

    sandbox.run("delete db --hex 6b").ok();
    assert_eq!(sandbox.contents("db"), []);
}

#[test]
fn bad_hex_is_refused_before_a_store_is_made() {
    let sandbox = Sandbox::new();
    sandbox.run("put db --hex 6 00").fails_naming(&["key", "odd number"]);
    sandbox.run("put db --hex 00 zz").fails_naming(&["value", "not hex"]);
    assert!(!sandbox.path("db").exists());
}

#[test]
#[cfg(unix)] // Windows takes no argument this long.
fn a_key_may_reach_the_limit_but_not_pass_it() {
    let sandbox = Sandbox::new();
    let key = "k".repeat(skipstone::MAX_KEY_BYTES);

    sandbox.run(&format!("put db {key}k v")).fails_naming(&["65,536", "65,535"]);
    assert!(!sandbox.path("db").exists());

    sandbox.run(&format!("put db {key} v")).ok();
    assert_eq!(sandbox.run(&format!("get db {key}")).ok(), "v\n");
}

#[test]
fn scan_combines_prefix_range_direction_and_limit() {
    let mut stored = pairs(&[("a", ""), ("b", ""), ("b1", ""), ("b2", ""), ("c", "")]);
    stored.push((b"\xff\xff".into(), Vec::new()));
    let sandbox = Sandbox::holding(&stored);

    for (flags, expected) in [
        ("--prefix b", "b b1 b2"),
        ("--prefix b --reverse --limit 2", "b2 b1"),
        ("--from b --to c", "b b1 b2"),
        ("--to b", "a"),
        ("--prefix b --from b1", "b1 b2"),
        ("--prefix b --from a --to b2 --reverse", "b1 b"),
        ("--hex --prefix ff --from 00", "ffff"),
        ("--from c --to a", ""),
        ("--prefix a --from c", ""),
        ("--limit 0", ""),
    ] {
        let found = sandbox.run(&format!("scan db --keys-only {flags}")).ok();
        let keys: Vec<&str> = found.lines().collect();
        assert_eq!(keys.join(" "), expected, "{flags}");
    }
}

#[test]
fn count_and_delete_take_a_prefix_or_a_range() {
    let sandbox =
        Sandbox::holding(&pairs(&[("a", ""), ("b", ""), ("b1", ""), ("c", ""), ("d", "")]));
    assert_eq!(sandbox.run("count db --prefix b").ok(), "2\n");

    sandbox.run("delete db").fails_naming(&["--prefix"]);
    sandbox.run("delete db a --prefix b").fails_naming(&["cannot be used with"]);
    sandbox.run("delete db --prefix ").fails_naming(&["--all"]);
    sandbox.run("delete db --from c --to a").fails_naming(&["before it starts"]);
    assert_eq!(sandbox.run("count db").ok(), "5\n");

    for (flags, left) in
        [("--prefix b", "a\nc\nd\n"), ("--hex --from 63 --to 64", "a\nd\n"), ("--all", "")]
    {
        sandbox.run(&format!("delete db {flags}")).ok();
        assert_eq!(sandbox.run("scan db --keys-only").ok(), left, "{flags}");
    }
}

#[test]
fn a_key_lives_for_its_ttl() {
    let sandbox = Sandbox::new();
    sandbox.run("put db k v --ttl 0").fails_naming(&["above 0"]);
    sandbox.run("put db hours v --ttl 2h").ok();
    sandbox.run("put db seconds v --ttl 1800").ok();
    sandbox.run("put db ages v --ttl 18446744073709551615").ok();

    let contents_after_hours = |hours: u64| {
        let clock = move || SystemTime::now() + Duration::from_secs(hours * 3600);
        let db = Options::default().read_only(true).clock(clock).open(sandbox.path("db")).unwrap();
        contents(&db.default_keyspace())
    };
    assert_eq!(contents_after_hours(0), pairs(&[("ages", "v"), ("hours", "v"), ("seconds", "v")]));
    assert_eq!(contents_after_hours(1), pairs(&[("ages", "v"), ("hours", "v")]));
    assert_eq!(contents_after_hours(3), pairs(&[("ages", "v")]));
}

#[test]
fn put_if_absent_keeps_the_first_value() {
    let sandbox = Sandbox::new();
    sandbox.run("put db k first --if-absent").ok();
    sandbox.run("put db k second --if-absent").exits(1);
    assert_eq!(sandbox.contents("db"), pairs(&[("k", "first")]));
}

#[test]
fn a_store_that_was_made_without_compression_is_not_compressed() {
    let sandbox = Sandbox::new();
    let options = skipstone::Options::default().compression(skipstone::Compression::None);
    options.open(sandbox.path("db")).unwrap().close().unwrap();

    let value = "a".repeat(3000);
    sandbox.run(&format!("put db key {value}")).ok();
    sandbox.run("compact db").ok();

    let files = sandbox.files("db");
    let (_, table) = files.iter().find(|(name, _)| name.ends_with(".sst")).unwrap();
    assert!(table.windows(value.len()).any(|bytes| bytes == value.as_bytes()));
}
