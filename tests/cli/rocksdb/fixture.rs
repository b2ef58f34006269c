//! Makes and alters a RocksDB store, which is called `theirs` in its sandbox.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use crate::sandbox::{Outcome, Pairs, Sandbox};
use crate::skip::say_skipped;

/// An empty sandbox. If there is no `ldb`, says that the test is skipped and returns `None`.
pub fn with_ldb() -> Option<Sandbox> {
    if Command::new("ldb").arg("--version").output().is_ok() {
        return Some(Sandbox::new());
    }
    assert!(std::env::var_os("SKIPSTONE_REQUIRE_TOOLS").is_none(), "ldb is not installed");
    say_skipped("ldb (rocksdb-tools) is not installed");
    None
}

/// Runs `ldb` on the store, and returns its output.
#[track_caller]
pub fn ldb(sandbox: &Sandbox, arguments: &[&str]) -> String {
    ldb_with_input(sandbox, arguments, "")
}

#[track_caller]
fn ldb_with_input(sandbox: &Sandbox, arguments: &[&str], input: &str) -> String {
    let mut command = Command::new("ldb");
    command.current_dir(sandbox.path(".")).arg("--db=theirs").args(arguments);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());

    let mut child = command.spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    Outcome::of(child).ok()
}

/// Where `load` leaves its keys.
#[derive(Clone, Copy, PartialEq)]
pub enum LoadInto {
    Log,
    Table,
}

/// Makes the store with 2,000 keys, and returns what it holds.
pub fn load(sandbox: &Sandbox, place: LoadInto) -> Pairs {
    let mut text = String::new();
    let mut stored = Pairs::new();
    for number in 0..2_000 {
        let key = format!("k{number:04}");
        let value = format!("value {number}");
        text += &format!("{key} ==> {value}\n");
        stored.push((key.into(), value.into()));
    }

    let mut arguments = vec!["load", "--create_if_missing"];
    if place == LoadInto::Table {
        arguments.push("--compact");
    }
    ldb_with_input(sandbox, &arguments, &text);
    stored
}

/// The path of the store's last file that has `part` in its name.
pub fn find_file(sandbox: &Sandbox, part: &str) -> String {
    let name = sandbox.files("theirs").into_keys().rfind(|name| name.contains(part)).unwrap();
    format!("theirs/{name}")
}

/// Edits the file that `find_file` finds.
pub fn edit_file(sandbox: &Sandbox, part: &str, edit: impl FnOnce(&mut Vec<u8>)) {
    let name = find_file(sandbox, part);
    let mut bytes = fs::read(sandbox.path(&name)).unwrap();
    edit(&mut bytes);
    sandbox.write(&name, bytes);
}

/// Puts `new_line` in the place of each line of the `OPTIONS` file that starts with `name`.
#[track_caller]
pub fn replace_option(sandbox: &Sandbox, name: &str, new_line: &str) {
    let file = find_file(sandbox, "OPTIONS-");
    let old_text = fs::read_to_string(sandbox.path(&file)).unwrap();

    let mut text = String::new();
    for line in old_text.lines() {
        text += if line.trim().starts_with(name) { new_line } else { line };
        text += "\n";
    }
    assert!(text.contains(new_line), "{file} has no option {name}");
    sandbox.write(&file, text);
}
