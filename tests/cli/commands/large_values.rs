//! What the commands do with files of large values.

use std::fs;

use serde_json::json;

use crate::sandbox::{Sandbox, pairs};

/// Also gives the name of the one value file.
fn with_photo() -> (Sandbox, String) {
    let sandbox = Sandbox::holding(&pairs(&[("note", "small"), ("photo", &"pixel".repeat(9_000))]));
    let name = sandbox.files("db").into_keys().find(|name| name.ends_with(".val")).unwrap();
    (sandbox, name)
}

#[test]
fn stats_explain_inspect_and_verify_know_value_files() {
    let (sandbox, name) = with_photo();
    let (stats, bytes) = (sandbox.json("stats db"), sandbox.files("db")[&name].len());
    assert_eq!(json!([stats["value_files"], stats["value_file_bytes"]]), json!([1, bytes]));
    assert!(sandbox.run("verify db").ok().contains("1 table and 1 value file"));

    let explained = sandbox.json("explain db photo");
    assert_eq!(explained["value_file"], json!({ "name": name, "disk_reads": 1 }));
    assert_eq!(explained["disk_reads"], 2);
    assert!(sandbox.json("explain db note")["value_file"].is_null());
    assert!(sandbox.run("explain db photo").ok().contains(&name));

    let file = sandbox.json(&format!("inspect db/{name}"));
    let table = stats["levels"][0]["files"][0]["name"].as_str().unwrap();
    // All but the signature.
    assert_eq!(file["tables"], json!([{ "name": table, "used_bytes": bytes - 16 }]));
    assert_eq!(sandbox.json(&format!("inspect db/{table}"))["value_files"][0]["name"], name);
    assert!(sandbox.run(&format!("inspect db/{table}")).ok().contains(&name));
    assert!(sandbox.run(&format!("inspect db/{name}")).ok().contains(table));

    sandbox.write("alone", &sandbox.files("db")[&name]);
    assert!(sandbox.json("inspect alone")["used_bytes"].is_null());
    sandbox.run("import new alone").fails_naming(&["value file"]);
    sandbox.write(&format!("db/{name}"), &sandbox.files("db")[&name][..bytes - 1]);
    sandbox.run(&format!("inspect db/{name}")).fails_naming(&["damaged"]);
}

#[test]
fn commands_that_show_only_keys_need_no_value_file() {
    let (sandbox, name) = with_photo();
    fs::remove_file(sandbox.path("db").join(&name)).unwrap();
    assert_eq!(sandbox.run("count db").ok(), "2\n");
    assert_eq!(sandbox.run("scan db --keys-only --reverse").ok(), "photo\nnote\n");
    assert_eq!(sandbox.run("export db --format lines").ok(), "note\nphoto\n");
    sandbox.run("explain db ph --prefix").ok();
    sandbox.run("get db photo").fails_naming(&[&name]);
    assert!(String::from_utf8(sandbox.run("verify db").exits(1).stdout).unwrap().contains(&name));
    assert!(sandbox.run("repair db new").ok().contains(&name));
}
