//! `--keyspace`, and the commands that cover all keyspaces.

use std::fs;

use skipstone::FilterPolicy;

use crate::sandbox::{Sandbox, pairs};

/// One key in the default keyspace and two in `users`, in a table each.
fn with_users() -> Sandbox {
    let sandbox = Sandbox::holding(&pairs(&[("k", "default")]));
    sandbox.run("put db k user --keyspace users").ok();
    sandbox.run("put db l other --keyspace users").ok();
    sandbox.run("flush db --keyspace users").ok();
    sandbox
}

#[test]
fn each_command_acts_on_the_keyspace_that_is_named() {
    let sandbox = with_users();
    let run = |command: &str| sandbox.run(&format!("{command} --keyspace users")).ok();

    assert_eq!(run("get db k"), "user\n");
    assert_eq!(run("scan db --reverse"), "l\tother\nk\tuser\n");
    assert_eq!(run("count db"), "2\n");
    assert_eq!(run("export db --format lines"), "k\nl\n");
    assert!(run("explain db l").contains("5 bytes"));
    assert!(run("explain db l --prefix").contains("Starts at l, with 1 disk read"));

    sandbox.pipe("m\n", "import db - --keyspace users").ok();
    run("delete db --to l");
    run("compact db");
    assert_eq!(sandbox.keyspace("db", "users"), pairs(&[("l", "other"), ("m", "")]));
    assert_eq!(sandbox.contents("db"), pairs(&[("k", "default")]));
}

#[test]
fn only_put_and_import_create_a_keyspace() {
    let sandbox = with_users();

    for command in [
        "get db k",
        "scan db",
        "count db",
        "stats db",
        "export db",
        "explain db k",
        "delete db k",
        "compact db",
        "flush db",
    ] {
        sandbox.run(&format!("{command} --keyspace user")).fails_naming(&["\"user\"", "\"users\""]);
    }
    sandbox.run("keyspaces db --drop user").fails_naming(&["no keyspace"]);
    sandbox.run("delete db --all --keyspace=").fails_naming(&["1 to 1,024 bytes"]);

    sandbox
        .pipe("{\"key\":\"a\"}\n{", "import db - --keyspace failed")
        .fails_naming(&["invalid JSON"]);
    sandbox.pipe("", "import db - --keyspace new").ok();
    sandbox.run("keyspaces db --drop users").ok();
    assert_eq!(sandbox.read("db").keyspace_names(), ["new"]);
}

#[test]
fn an_export_leaves_no_keyspace_out_unasked() {
    let sandbox = with_users();
    let refused = sandbox.run("export db");
    assert!(refused.stdout.is_empty());
    refused.fails_naming(&["\"users\"", "--default-keyspace"]);
    assert_eq!(sandbox.run("export db --default-keyspace --format lines").ok(), "k\n");
}

#[test]
fn stats_count_each_keyspace_and_all_together() {
    let sandbox = with_users();

    let all = sandbox.json("stats db");
    assert_eq!(all["table_entries"], 3);
    assert_eq!(all["sorted_runs"], 2);
    assert_eq!(all["health"], "healthy");
    assert_eq!(all["keyspaces"], sandbox.json("keyspaces db")["keyspaces"]);
    assert_eq!(all["keyspaces"][1]["name"], "users");
    assert_eq!(all["keyspaces"][1]["estimated_keys"], 2);

    let users = sandbox.json("stats db --keyspace users");
    assert_eq!(users["table_entries"], 2);
    assert_eq!(users["sorted_runs"], 1);
}

#[test]
fn stats_list_each_level_once_and_in_order() {
    let sandbox = with_users();
    sandbox.run("compact db --keyspace users").ok();
    sandbox.run("put db k v --keyspace later").ok();
    sandbox.run("flush db").ok();

    let stats = sandbox.json("stats db");
    let mut numbers = Vec::new();
    for level in stats["levels"].as_array().unwrap() {
        numbers.push(level["level"].as_u64().unwrap());
    }
    assert!(numbers.len() > 1, "{numbers:?}");
    assert!(numbers.is_sorted_by(|one, next| one < next), "{numbers:?}");
}

#[test]
fn a_change_of_filter_stays_in_its_keyspace() {
    let sandbox = with_users();
    sandbox.run("compact db --keyspace users --filter ribbon").ok();
    sandbox.pipe("m\n", "import db - --keyspace users --bits-per-key 7").ok();
    let notes = sandbox.run("compact db --bits-per-key 12").exits(0).stderr;
    assert!(notes.contains("\"users\""), "{notes}");

    let db = sandbox.read("db");
    assert_eq!(db.filter_policy(), FilterPolicy::bloom(12.0));
    assert_eq!(db.keyspace("users").unwrap().filter_policy(), FilterPolicy::ribbon(7.0));
}

#[test]
fn names_stay_text_and_damage_names_its_keyspace() {
    let sandbox = Sandbox::new();
    let name = "../\x1b[2J\u{9b}\u{202e}\r";
    sandbox.run(&format!("put db k v --keyspace {name}")).ok();
    sandbox.run("flush db").ok();
    assert_eq!(sandbox.json("keyspaces db")["keyspaces"][1]["name"], name);

    let assert_shows_name = |command: &str| {
        let outcome = sandbox.run(command);
        let text = String::from_utf8(outcome.stdout).unwrap() + &outcome.stderr;
        assert!(text.contains("[2J"), "{command}: {text}");
        assert!(!text.contains(['\x1b', '\u{9b}', '\u{202e}', '\r']), "{command}: {text:?}");
    };

    let table = sandbox.read("db").tables().remove(0).info.path;
    let inspect = format!("inspect db/{}", table.file_name().unwrap().display());

    for command in ["keyspaces db", "stats db", &inspect] {
        assert_shows_name(command);
        assert_shows_name(&format!("{command} --json"));
    }
    assert_shows_name("export db");
    assert_shows_name("get db k --keyspace other");

    let mut bytes = fs::read(&table).unwrap();
    bytes[1] ^= 1;
    fs::write(table, bytes).unwrap();
    assert_shows_name("verify db");
    assert!(sandbox.run("repair db new").ok().starts_with("in keyspace \"../\\x1b[2J"));
}

#[test]
fn bench_looks_in_the_keyspace_that_is_named() {
    let sandbox = with_users();
    let bench = |flags: &str| {
        sandbox.pipe("k\nl\nm\n", &format!("bench --store db --keys-from - {flags}")).ok()
    };
    assert!(bench("--keyspace users").contains("2 found a value"));
    assert!(bench("--lookups 3").contains("1 found a value"));
}
