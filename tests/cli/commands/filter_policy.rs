//! A store keeps its filter policy, but for what `--filter` and `--bits-per-key` change.

use skipstone::filter::CustomFilter;
use skipstone::{FilterPolicy, Options, PrefixRule};

use crate::sandbox::Sandbox;

/// A sandbox with an empty store that an application made under `policy`.
fn with_policy(policy: FilterPolicy) -> Sandbox {
    let sandbox = Sandbox::new();
    let db = Options::default().filter(policy).open(sandbox.path("db")).unwrap();
    db.close().unwrap();
    sandbox
}

/// The kinds of filter that the store's tables have.
fn table_filters(sandbox: &Sandbox, store: &str) -> Vec<String> {
    let stats = sandbox.json(&format!("stats {store}"));
    let mut kinds = Vec::new();
    for level in stats["levels"].as_array().unwrap() {
        for table in level["files"].as_array().unwrap() {
            kinds.push(table["filter"].as_str().unwrap().to_owned());
        }
    }
    kinds.dedup();
    kinds
}

#[test]
fn commands_change_only_the_part_of_a_filter_policy_that_is_named() {
    let with_other_parts =
        |policy: FilterPolicy| policy.uniform().prefix_rule(PrefixRule::Fixed(2));
    let original = with_other_parts(FilterPolicy::ribbon(7.5));
    let sandbox = with_policy(original);

    for command in ["put db a 1", "delete db b", "import db -", "compact db"] {
        sandbox.pipe("cd\n", command).ok();
    }
    sandbox.run("checkpoint db copy").ok();
    sandbox.run("repair db repaired").ok();
    for store in ["db", "copy", "repaired"] {
        assert_eq!(sandbox.read(store).filter_policy(), original, "{store}");
        assert_eq!(table_filters(&sandbox, store), ["ribbon"], "{store}");
    }

    for (flags, policy, kind) in [
        ("--bits-per-key 12", FilterPolicy::ribbon(12.0), "ribbon"),
        ("--filter classic", FilterPolicy::classic(12.0), "classic"),
        ("--filter none", FilterPolicy::none(), "none"),
        ("--filter bloom", FilterPolicy::bloom(10.0), "bloom"),
    ] {
        sandbox.run(&format!("compact db {flags}")).ok();
        assert_eq!(sandbox.read("db").filter_policy(), with_other_parts(policy), "{flags}");
        assert_eq!(table_filters(&sandbox, "db"), [kind], "{flags}");
    }
}

struct AlwaysMaybe;

impl CustomFilter for AlwaysMaybe {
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

#[test]
fn a_range_filter_and_a_custom_filter_outlast_the_filter_flags() {
    let sandbox = with_policy(FilterPolicy::custom(&AlwaysMaybe, 6.0).range_filter(9.0));

    for command in ["compact db", "import db -"] {
        sandbox.run(&format!("{command} --bits-per-key 8")).fails_naming(&["always", "--filter"]);
        sandbox.pipe("a\n", command).ok();
    }
    assert_eq!(sandbox.read("db").filter_policy().custom_name(), Some("always"));

    sandbox.run("compact db --filter ribbon").ok();
    sandbox.pipe("b\n", "import db - --bits-per-key 8").ok();
    assert_eq!(sandbox.read("db").filter_policy(), FilterPolicy::ribbon(8.0).range_filter(9.0));
}

#[test]
fn import_gives_a_new_store_the_filter_that_is_asked_for() {
    let sandbox = Sandbox::new();

    for bits in ["0", "-1", "NaN", "65", "8 --filter none"] {
        let command = format!("import db - --bits-per-key {bits}");
        sandbox.run(&command).fails_naming(&["--bits-per-key"]);
    }
    assert!(sandbox.files(".").is_empty());

    sandbox.pipe("a\n", "import db - --filter ribbon --bits-per-key 8").ok();
    assert_eq!(sandbox.read("db").filter_policy(), FilterPolicy::ribbon(8.0));
    assert_eq!(table_filters(&sandbox, "db"), ["ribbon"]);
}
