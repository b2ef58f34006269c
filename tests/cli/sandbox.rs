//! A directory to run the binary in. The store under test is `db` inside it.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use skipstone::{Db, Keyspace, Options};

/// Keys and their values.
pub type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

pub fn pairs(texts: &[(&str, &str)]) -> Pairs {
    texts.iter().map(|&(key, value)| (key.into(), value.into())).collect()
}

/// Every pair of `keyspace`. Panics if the scan fails.
pub fn contents(keyspace: &Keyspace) -> Pairs {
    let mut pairs = Pairs::new();
    for entry in keyspace.iter() {
        let (key, value) = entry.unwrap();
        pairs.push((key.into(), value.into()));
    }
    pairs
}

/// A temporary directory. All names are relative to it.
pub struct Sandbox {
    dir: tempfile::TempDir,
}

impl Sandbox {
    pub fn new() -> Self {
        Self { dir: tempfile::tempdir().unwrap() }
    }

    /// A sandbox whose store `db` has these pairs in a table.
    pub fn holding(pairs: &Pairs) -> Self {
        let sandbox = Self::new();
        let db = sandbox.open();
        for (key, value) in pairs {
            db.put(key, value).unwrap();
        }
        db.flush().unwrap();
        db.close().unwrap();
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    /// Opens `db` to write, as an application would.
    pub fn open(&self) -> Db {
        Db::open(self.path("db")).unwrap()
    }

    /// Opens a store read-only.
    pub fn read(&self, store: &str) -> Db {
        Options::default().read_only(true).inherit_filter(true).open(self.path(store)).unwrap()
    }

    /// The pairs of a store's default keyspace.
    pub fn contents(&self, store: &str) -> Pairs {
        contents(&self.read(store).default_keyspace())
    }

    /// The pairs of a named keyspace.
    pub fn keyspace(&self, store: &str, name: &str) -> Pairs {
        contents(&self.read(store).keyspace(name).unwrap())
    }

    /// What a command prints with `--json`.
    #[track_caller]
    pub fn json(&self, arguments: &str) -> serde_json::Value {
        let text = self.run(&format!("{arguments} --json")).ok();
        serde_json::from_str(&text).unwrap()
    }

    /// The names in `dir`, each with its file's bytes. A directory has none.
    pub fn files(&self, dir: &str) -> BTreeMap<String, Vec<u8>> {
        let mut files = BTreeMap::new();
        for entry in fs::read_dir(self.path(dir)).unwrap() {
            let entry = entry.unwrap();
            let path = entry.path();
            let bytes = if path.is_dir() { Vec::new() } else { fs::read(path).unwrap() };
            files.insert(entry.file_name().into_string().unwrap(), bytes);
        }
        files
    }

    /// The binary, with its three streams piped. `arguments` are split at each space.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_skipstone"));
        command.args(arguments.split(' ')).current_dir(self.dir.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn spawn(&self, arguments: &str) -> Child {
        self.command(arguments).spawn().unwrap()
    }

    /// Runs a command to its end, with no input.
    pub fn run(&self, arguments: &str) -> Outcome {
        Outcome::of(self.spawn(arguments))
    }

    /// Runs a command to its end, with this on its standard input.
    pub fn pipe(&self, input: impl AsRef<[u8]>, arguments: &str) -> Outcome {
        let mut child = self.spawn(arguments);
        // A command that refuses its input stops reading it.
        let _ = child.stdin.take().unwrap().write_all(input.as_ref());
        Outcome::of(child)
    }
}

/// How a process ended, and what it wrote.
pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Outcome {
    /// Closes the input of `child`, and waits for it.
    pub fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        Self { code: output.status.code(), stdout: output.stdout, stderr }
    }

    /// Asserts the exit status.
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        self
    }

    /// Standard output, after success.
    #[track_caller]
    pub fn ok(self) -> String {
        String::from_utf8(self.exits(0).stdout).unwrap()
    }

    /// Asserts an error whose message holds each of `causes`.
    #[track_caller]
    pub fn fails_naming(self, causes: &[&str]) {
        let stderr = self.exits(2).stderr;
        for cause in causes {
            assert!(stderr.contains(cause), "{cause:?} in {stderr}");
        }
    }
}
