//! `stats`, `flush`, `compact`, `checkpoint`, `verify` and `repair`.

use std::fs;

use crate::sandbox::{Outcome, Pairs, Sandbox, pairs};

fn numbered_pairs() -> Pairs {
    (0..5_000).map(|number| (format!("key/{number:04}").into(), vec![b'v'; 20])).collect()
}

fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Flips a bit amid the data of the store's first table, and returns the table's name.
fn damage_a_table(sandbox: &Sandbox) -> String {
    let stats = sandbox.json("stats db");
    let name = stats["levels"][0]["files"][0]["name"].as_str().unwrap().to_owned();
    let path = sandbox.path("db").join(&name);

    let mut bytes = fs::read(&path).unwrap();
    let third = bytes.len() / 3;
    bytes[third] ^= 1;
    fs::write(path, bytes).unwrap();
    name
}

#[test]
fn stats_agree_with_the_library() {
    let sandbox = Sandbox::holding(&numbered_pairs());
    let shown = sandbox.json("stats db");
    let expected = sandbox.open().stats();

    assert_eq!(shown["table_entries"], 5_000);
    assert_eq!(shown["tables"], expected.tables);
    assert_eq!(shown["sorted_runs"], expected.sorted_runs);
    assert_eq!(shown["filter_bytes"], expected.filter_bytes);
    assert_eq!(shown["levels"][0]["table_bytes"], expected.table_bytes);

    let text = sandbox.run("stats db").ok();
    assert!(text.contains("5,000"), "{text}");
    assert!(text.contains("bloom, 10 bits per key"), "{text}");
}

#[test]
fn compact_leaves_one_run_of_live_keys() {
    let sandbox = Sandbox::holding(&pairs(&[("a", "1"), ("b", "1")]));
    sandbox.run("delete db a").ok();
    sandbox.run("put db b 2").ok();

    sandbox.run("compact db").ok();
    let stats = sandbox.json("stats db");
    assert_eq!(stats["sorted_runs"], 1);
    assert_eq!(stats["table_entries"], 1);
    assert_eq!(sandbox.contents("db"), pairs(&[("b", "2")]));
}

#[test]
fn a_checkpoint_stands_alone_and_overwrites_nothing() {
    let sandbox = Sandbox::holding(&pairs(&[("a", "1")]));
    sandbox.run("checkpoint db backups/monday").ok();
    sandbox.run("put db a 2").ok();
    sandbox.run("checkpoint db backups/monday").fails_naming(&["monday"]);

    fs::remove_dir_all(sandbox.path("db")).unwrap();
    assert_eq!(sandbox.contents("backups/monday"), pairs(&[("a", "1")]));
}

#[test]
fn verify_names_damage_and_says_no_even_to_a_closed_pipe() {
    let sandbox = Sandbox::holding(&numbered_pairs());
    assert!(sandbox.run("verify db").ok().starts_with("ok"));

    let table = damage_a_table(&sandbox);
    let list = String::from_utf8(sandbox.run("verify db").exits(1).stdout).unwrap();
    assert!(list.contains(&table), "{list}");
    assert!(list.contains("offset"), "{list}");

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let child = sandbox.command("verify db").stdout(writer).spawn().unwrap();
    Outcome::of(child).exits(1);

    sandbox.run("scan db").fails_naming(&[&table]);
    sandbox.run("export db").fails_naming(&[&table]);

    fs::remove_file(sandbox.path("db").join(&table)).unwrap();
    sandbox.run("verify db").exits(1);
}

#[test]
fn repair_keeps_every_key_outside_the_range_that_it_reports() {
    let sandbox = Sandbox::holding(&numbered_pairs());
    damage_a_table(&sandbox);
    let before = sandbox.files("db");

    let report = sandbox.run("repair db new --hex").ok();
    assert_eq!(sandbox.files("db"), before);
    sandbox.run("verify new").ok();

    // The report has the lost range's bounds in quotes. Hex sorts as its bytes do.
    let pieces: Vec<&str> = report.split('"').collect();
    let [_, start, _, end, ..] = pieces[..] else {
        panic!("no range in {report}");
    };
    let mut expected = numbered_pairs();
    expected.retain(|(key, _)| !(start..end).contains(&to_hex(key).as_str()));
    assert!((4_000..5_000).contains(&expected.len()), "{report}");
    assert!(sandbox.contents("new") == expected);
}

#[test]
fn flush_moves_the_log_into_a_table() {
    let sandbox = Sandbox::new();
    sandbox.run("put db k v").ok();
    assert_eq!(sandbox.json("stats db")["table_entries"], 0);

    sandbox.run("flush db").ok();
    assert_eq!(sandbox.json("stats db")["table_entries"], 1);
}
