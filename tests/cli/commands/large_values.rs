//! What the commands do with files of large values.

use std::fs;

use serde_json::{Value, json};

use crate::sandbox::{Sandbox, pairs};

/// A store with one small value in a table, and one large value in a value file.
fn with_photo() -> Sandbox {
    let photo = "pixel".repeat(9_000);
    Sandbox::holding(&pairs(&[("note", "small"), ("photo", &photo)]))
}

fn value_file_name(sandbox: &Sandbox) -> String {
    sandbox.files("db").into_keys().find(|name| name.ends_with(".val")).unwrap()
}

#[test]
fn stats_and_verify_count_value_files() {
    let sandbox = with_photo();
    let file_bytes = sandbox.files("db")[&value_file_name(&sandbox)].len();

    let stats = sandbox.json("stats db");
    assert_eq!(stats["value_files"], 1);
    assert_eq!(stats["value_file_bytes"], file_bytes);
    assert!(sandbox.run("verify db").ok().contains("1 table and 1 value file"));
}

#[test]
fn explain_counts_the_read_of_a_large_value() {
    let sandbox = with_photo();
    let name = value_file_name(&sandbox);

    let photo = sandbox.json("explain db photo");
    assert_eq!(photo["value_file"], json!({ "name": name, "disk_reads": 1 }));
    assert_eq!(photo["disk_reads"], 2);
    assert!(sandbox.run("explain db photo").ok().contains(&name));

    // Indexing would give null for a field that is missing, too.
    assert_eq!(sandbox.json("explain db note").get("value_file"), Some(&Value::Null));
}

#[test]
fn inspect_leads_from_a_table_to_its_value_file_and_back() {
    const SIGNATURE_BYTES: usize = 16;

    let sandbox = with_photo();
    let name = value_file_name(&sandbox);
    let used_bytes = sandbox.files("db")[&name].len() - SIGNATURE_BYTES;
    let stats = sandbox.json("stats db");
    let table = stats["levels"][0]["files"][0]["name"].as_str().unwrap();

    let inspect_values = format!("inspect db/{name}");
    let users = json!([{ "name": table, "used_bytes": used_bytes }]);
    assert_eq!(sandbox.json(&inspect_values)["tables"], users);
    assert!(sandbox.run(&inspect_values).ok().contains(table));

    let inspect_table = format!("inspect db/{table}");
    assert_eq!(sandbox.json(&inspect_table)["value_files"][0]["name"], name);
    assert!(sandbox.run(&inspect_table).ok().contains(&name));
}

#[test]
fn a_value_file_is_recognised_alone_and_refused_when_cut_short() {
    let sandbox = with_photo();
    let name = value_file_name(&sandbox);
    let bytes = &sandbox.files("db")[&name];

    sandbox.write("alone", bytes);
    assert_eq!(sandbox.json("inspect alone").get("used_bytes"), Some(&Value::Null));
    sandbox.run("import new alone").fails_naming(&["value file"]);

    sandbox.write(&format!("db/{name}"), &bytes[..bytes.len() - 1]);
    sandbox.run(&format!("inspect db/{name}")).fails_naming(&["damaged"]);
}

#[test]
fn commands_that_show_only_keys_need_no_value_file() {
    let sandbox = with_photo();
    let name = value_file_name(&sandbox);
    fs::remove_file(sandbox.path("db").join(&name)).unwrap();

    assert_eq!(sandbox.run("count db").ok(), "2\n");
    assert_eq!(sandbox.run("scan db --keys-only --reverse").ok(), "photo\nnote\n");
    assert_eq!(sandbox.run("export db --format lines").ok(), "note\nphoto\n");
    sandbox.run("explain db ph --prefix").ok();

    sandbox.run("get db photo").fails_naming(&[&name]);
    let damage = String::from_utf8(sandbox.run("verify db").exits(1).stdout).unwrap();
    assert!(damage.contains(&name), "{damage}");
    assert!(sandbox.run("repair db new").ok().contains(&name));
}
