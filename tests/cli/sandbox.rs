//! A directory to run the binary in. The store under test is `db` inside it.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use skipstone::{Db, Keyspace, Options};

pub type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

pub fn pairs(texts: &[(&str, &str)]) -> Pairs {
    texts.iter().map(|&(key, value)| (key.into(), value.into())).collect()
}

fn contents(keyspace: &Keyspace) -> Pairs {
    keyspace.iter().map(Result::unwrap).map(|(key, value)| (key.into(), value.into())).collect()
}

pub struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn holding(pairs: &Pairs) -> Self {
        let sandbox = Self::new();
        let db = sandbox.open();
        pairs.iter().for_each(|(key, value)| db.put(key, value).unwrap());
        db.flush().unwrap();
        db.close().unwrap();
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn open(&self) -> Db {
        Db::open(self.path("db")).unwrap()
    }

    pub fn contents(&self, store: &str) -> Pairs {
        contents(&self.read(store).default_keyspace())
    }

    pub fn keyspace(&self, store: &str, name: &str) -> Pairs {
        contents(&self.read(store).keyspace(name).unwrap())
    }

    pub fn read(&self, store: &str) -> Db {
        Options::default().read_only(true).inherit_filter(true).open(self.path(store)).unwrap()
    }

    /// What a command prints with `--json`.
    #[track_caller]
    pub fn json(&self, arguments: &str) -> serde_json::Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json")).ok()).unwrap()
    }

    /// What `dir` holds, with the bytes of its files.
    pub fn files(&self, dir: &str) -> BTreeMap<String, Vec<u8>> {
        let entries = fs::read_dir(self.path(dir)).unwrap().map(Result::unwrap);
        let read = |path| fs::read(path).unwrap_or_default();
        entries.map(|file| (file.file_name().into_string().unwrap(), read(file.path()))).collect()
    }

    /// `arguments` are split at each space.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_skipstone"));
        command.args(arguments.split(' ')).current_dir(self.0.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn spawn(&self, arguments: &str) -> Child {
        self.command(arguments).spawn().unwrap()
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        Outcome::of(self.spawn(arguments))
    }

    pub fn pipe(&self, input: impl AsRef<[u8]>, arguments: &str) -> Outcome {
        let mut child = self.spawn(arguments);
        // A command that refuses its input stops reading it.
        let _ = child.stdin.take().unwrap().write_all(input.as_ref());
        Outcome::of(child)
    }
}

pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Outcome {
    pub fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        Self { code: output.status.code(), stdout: output.stdout, stderr }
    }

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

    #[track_caller]
    pub fn fails_naming(self, causes: &[&str]) {
        let stderr = self.exits(2).stderr;
        causes.iter().for_each(|cause| assert!(stderr.contains(cause), "{cause:?} in {stderr}"));
    }
}
