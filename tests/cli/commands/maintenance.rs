//! stats, compact, checkpoint, verify and repair.

use std::fs;

use serde_json::{Value, json};
use skipstone::{FilterPolicy, Options, PrefixRule};

use crate::sandbox::{Outcome, Pairs, Sandbox, pairs};

fn numbered() -> Pairs {
    (0..5_000).map(|number| (format!("key/{number:04}").into(), vec![b'v'; 20])).collect()
}

fn stats(sandbox: &Sandbox, store: &str) -> Value {
    serde_json::from_str(&sandbox.run(&format!("stats {store} --json")).ok()).unwrap()
}

/// The store's policy, and the kinds of filter that its tables have.
fn filters(sandbox: &Sandbox, store: &str) -> (FilterPolicy, Vec<String>) {
    let options = Options::default().read_only(true).inherit_filter(true);
    let stats = stats(sandbox, store);
    let levels = stats["levels"].as_array().unwrap();
    let files = levels.iter().flat_map(|level| level["files"].as_array().unwrap());
    let mut kinds: Vec<String> =
        files.map(|file| file["filter"].as_str().unwrap().into()).collect();
    kinds.dedup();
    (options.open(sandbox.path(store)).unwrap().filter_policy(), kinds)
}

/// Flips a bit amid the data of the store's first table, and returns the table's name.
fn damage_a_table(sandbox: &Sandbox) -> String {
    let name = stats(sandbox, "db")["levels"][0]["files"][0]["name"].as_str().unwrap().to_owned();
    let path = sandbox.path("db").join(&name);
    let mut bytes = fs::read(&path).unwrap();
    let third = bytes.len() / 3;
    bytes[third] ^= 1;
    fs::write(path, bytes).unwrap();
    name
}

#[test]
fn stats_agree_with_the_library() {
    let sandbox = Sandbox::holding(&numbered());
    let (shown, expected) = (stats(&sandbox, "db"), sandbox.open().stats());
    assert_eq!(shown["table_entries"], 5_000);
    assert_eq!(shown["tables"], expected.tables);
    assert_eq!(shown["sorted_runs"], expected.sorted_runs);
    assert_eq!(shown["filter_bytes"], expected.filter_bytes);
    assert_eq!(shown["levels"][0]["table_bytes"], expected.table_bytes);
    let text = sandbox.run("stats db").ok();
    assert!(text.contains("5,000") && text.contains("bloom, 10 bits per key"), "{text}");
}

#[test]
fn compact_leaves_one_run_of_live_keys() {
    let sandbox = Sandbox::holding(&pairs(&[("a", "1"), ("b", "1")]));
    sandbox.run("delete db a").ok();
    sandbox.run("put db b 2").ok();
    sandbox.run("compact db").ok();
    let stats = stats(&sandbox, "db");
    assert_eq!(json!([stats["sorted_runs"], stats["table_entries"]]), json!([1, 1]));
    assert_eq!(sandbox.contents("db"), pairs(&[("b", "2")]));
}

#[test]
fn commands_change_only_the_part_of_a_filter_policy_that_is_named() {
    let sandbox = Sandbox::new();
    let with_rest = |policy: FilterPolicy| policy.uniform().prefix_rule(PrefixRule::Fixed(2));
    let owners = with_rest(FilterPolicy::ribbon(7.5));
    Options::default().filter(owners).open(sandbox.path("db")).unwrap().close().unwrap();
    for command in ["put db a 1", "delete db b", "import db -", "compact db"] {
        sandbox.pipe("cd\n", command).ok();
    }
    sandbox.run("checkpoint db copy").ok();
    sandbox.run("repair db repaired").ok();
    for store in ["db", "copy", "repaired"] {
        assert_eq!(filters(&sandbox, store), (owners, vec!["ribbon".into()]), "{store}");
    }
    for (flags, policy, kind) in [
        ("--bits-per-key 12", FilterPolicy::ribbon(12.0), "ribbon"),
        ("--filter classic", FilterPolicy::classic(12.0), "classic"),
        ("--filter none", FilterPolicy::none(), "none"),
        ("--filter bloom", FilterPolicy::bloom(10.0), "bloom"),
    ] {
        sandbox.run(&format!("compact db {flags}")).ok();
        assert_eq!(filters(&sandbox, "db"), (with_rest(policy), vec![kind.into()]), "{flags}");
    }
}

#[test]
fn a_range_filter_and_a_custom_filter_outlast_the_filter_flags() {
    struct Always;

    impl skipstone::filter::CustomFilter for Always {
        fn name(&self) -> &str {
            "always"
        }

        fn build(&self, _: &[&[u8]], _: f64) -> Vec<u8> {
            Vec::new()
        }

        fn may_contain(&self, _: &[u8], _: &[u8]) -> bool {
            true
        }
    }

    let (sandbox, owners) = (Sandbox::new(), FilterPolicy::custom(&Always, 6.0).range_filter(9.0));
    Options::default().filter(owners).open(sandbox.path("db")).unwrap().close().unwrap();
    for command in ["compact db", "import db -"] {
        sandbox.run(&format!("{command} --bits-per-key 8")).fails_naming(&["always", "--filter"]);
        sandbox.pipe("a\n", command).ok();
    }
    assert_eq!(filters(&sandbox, "db").0.custom_name(), Some("always"));
    sandbox.run("compact db --filter ribbon").ok();
    sandbox.pipe("b\n", "import db - --bits-per-key 8").ok();
    assert_eq!(filters(&sandbox, "db").0, FilterPolicy::ribbon(8.0).range_filter(9.0));
}

#[test]
fn import_gives_a_new_store_the_filter_that_is_asked_for() {
    let sandbox = Sandbox::new();
    for bits in ["0", "-1", "NaN", "65", "8 --filter none"] {
        sandbox
            .run(&format!("import db - --bits-per-key {bits}"))
            .fails_naming(&["--bits-per-key"]);
    }
    assert!(sandbox.files(".").is_empty());
    sandbox.pipe("a\n", "import db - --filter ribbon --bits-per-key 8").ok();
    assert_eq!(filters(&sandbox, "db"), (FilterPolicy::ribbon(8.0), vec!["ribbon".into()]));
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
    let sandbox = Sandbox::holding(&numbered());
    assert!(sandbox.run("verify db").ok().starts_with("ok"));
    let table = damage_a_table(&sandbox);
    let list = String::from_utf8(sandbox.run("verify db").exits(1).stdout).unwrap();
    assert!(list.contains(&table) && list.contains("offset"), "{list}");
    let (_, closed) = std::io::pipe().unwrap();
    Outcome::of(sandbox.command("verify db").stdout(closed).spawn().unwrap()).exits(1);
    sandbox.run("scan db").fails_naming(&[&table]);
    sandbox.run("export db").fails_naming(&[&table]);

    fs::remove_file(sandbox.path("db").join(&table)).unwrap();
    sandbox.run("verify db").exits(1);
}

#[test]
fn repair_keeps_every_key_outside_the_range_that_it_reports() {
    let sandbox = Sandbox::holding(&numbered());
    damage_a_table(&sandbox);
    let before = sandbox.files("db");
    let report = sandbox.run("repair db new --hex").ok();
    assert_eq!(sandbox.files("db"), before);
    sandbox.run("verify new").ok();

    let [_, start, _, end, ..] = report.split('"').collect::<Vec<_>>()[..] else {
        panic!("{report}")
    };
    let hex = |key: &[u8]| key.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let mut expected = numbered();
    expected.retain(|(key, _)| !(start..end).contains(&&*hex(key)));
    assert!((4_000..5_000).contains(&expected.len()), "{report}");
    assert!(sandbox.contents("new") == expected);
}

#[test]
fn flush_moves_the_log_into_a_table() {
    let sandbox = Sandbox::new();
    sandbox.run("put db k v").ok();
    assert_eq!(stats(&sandbox, "db")["table_entries"], 0);
    sandbox.run("flush db").ok();
    assert_eq!(stats(&sandbox, "db")["table_entries"], 1);
}
