//! The same bytes are read in the same way, whatever they are called and however they arrive. So
//! these assertions import their input twice: through a pipe, and under a misleading name.

use crate::sandbox::{Outcome, Pairs, Sandbox, pairs};

pub const TWO_PAIRS: &[(&str, &str)] = &[("a", "1"), ("b", "2")];
pub const TWO_KEYS: &[(&str, &str)] = &[("a", ""), ("b", "")];

const FILE_NAMES: [&str; 4] = ["in.csv", "in.tsv", "in.json", "in.txt"];

/// How an import ended.
pub struct Imported {
    pub outcome: Outcome,
    /// `None` if no store was made.
    pub stored: Option<Pairs>,
}

/// Asserts that both ways agree, and returns what came of the pipe.
#[track_caller]
pub fn import(flags: &str, bytes: impl AsRef<[u8]>) -> Imported {
    let bytes = bytes.as_ref();
    let sandbox = Sandbox::new();
    let name = FILE_NAMES[bytes.len() % FILE_NAMES.len()];
    sandbox.write(name, bytes);

    let import_into = |store: &str, file: &str| {
        let command = format!("import {store} {file} {flags}");
        let outcome = sandbox.pipe(bytes, command.trim_end());
        let stored =
            if sandbox.path(store).exists() { Some(sandbox.contents(store)) } else { None };
        Imported { outcome, stored }
    };
    let named = import_into("named", name);
    let piped = import_into("piped", "-");

    assert_eq!(named.outcome.code, piped.outcome.code, "{}", piped.outcome.stderr);
    assert_eq!(named.stored, piped.stored, "{}", piped.outcome.stderr);
    piped
}

/// Asserts that the import stores `expected`, and says each of `notes`. With no `notes`, it may
/// say nothing but its count.
#[track_caller]
pub fn gives(flags: &str, bytes: impl AsRef<[u8]>, expected: &[(&str, &str)], notes: &[&str]) {
    let imported = import(flags, bytes);
    let stderr = imported.outcome.exits(0).stderr;
    assert_eq!(imported.stored, Some(pairs(expected)), "{stderr}");

    if notes.is_empty() {
        assert!(stderr.starts_with("imported"), "{stderr}");
    }
    for note in notes {
        assert!(stderr.contains(note), "{note:?} in {stderr}");
    }
}

/// Asserts that the import fails with each of `causes` in its message, and makes no store.
#[track_caller]
pub fn refuses(flags: &str, bytes: impl AsRef<[u8]>, causes: &[&str]) {
    let imported = import(flags, bytes);
    imported.outcome.fails_naming(causes);
    assert_eq!(imported.stored, None);
}
