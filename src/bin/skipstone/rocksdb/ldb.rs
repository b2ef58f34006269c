//! Runs `ldb`, and takes any word on its standard error for a failure.

use std::fs::File;
use std::io::{self, Read};
use std::path::{self, Path, PathBuf};
use std::process::{ChildStdout, Command, Stdio};

use anyhow::{Context, Result, anyhow, bail, ensure};

/// The most of `ldb`'s standard error that a message repeats.
const SHOWN_BYTES: u64 = 600;

/// A part of one of `ldb`'s errors, and what the error means for the user.
struct KnownError {
    fragment: &'static str,
    meaning: &'static str,
}

/// The first that matches counts. Some fragments lack their first letter, which has either case.
const KNOWN_ERRORS: [KnownError; 5] = [
    KnownError {
        fragment: "idb_cmp1",
        meaning: "this is Chrome's IndexedDB, whose comparator ldb lacks, so it cannot be opened",
    },
    KnownError {
        fragment: "omparator",
        meaning: "ldb lacks this store's comparator, so only the program that owns it can \
                  export it",
    },
    KnownError {
        fragment: "format_version",
        meaning: "this store needs a newer ldb; name one with --ldb",
    },
    KnownError {
        fragment: "ompression",
        meaning: "this store may need an ldb with its compression; name one with --ldb",
    },
    KnownError {
        fragment: "Corruption",
        meaning: "the store is damaged; `ldb repair` on a copy of it keeps what can be read",
    },
];

/// RocksDB's `ldb`, set to work on one store.
pub struct LdbTool {
    program: PathBuf,
    dir: PathBuf,
    /// What the user calls the store.
    store_name: String,
    /// Takes the standard error of the latest run.
    stderr_file: PathBuf,
}

impl LdbTool {
    pub fn new(program: &Path, dir: &Path, store_name: &str, stderr_file: PathBuf) -> Self {
        Self {
            program: resolve_program(program),
            dir: dir.into(),
            store_name: store_name.into(),
            stderr_file,
        }
    }

    /// Runs a command whose output is short, and returns the output.
    pub fn text(&self, arguments: &[&str]) -> Result<String> {
        self.run(arguments, |mut output| {
            let mut text = Vec::new();
            output.read_to_end(&mut text)?;
            Ok(String::from_utf8_lossy(&text).into())
        })
    }

    /// Runs a command and hands its output to `read`. Fails if either of the two does.
    pub fn run<T>(
        &self,
        arguments: &[&str],
        read: impl FnOnce(ChildStdout) -> Result<T>,
    ) -> Result<T> {
        let mut child = Command::new(&self.program)
            .current_dir(&self.dir)
            .args(["--db=.", "--ignore_unknown_options"])
            .args(arguments)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(File::create(&self.stderr_file)?)
            .spawn()
            .map_err(|error| self.cannot_run(&error))?;

        let output = child.stdout.take().context("ldb has no output")?;
        let result = read(output);
        if result.is_err() {
            // It may have ended already.
            let _ = child.kill();
        }
        let status = child.wait()?;

        // What `ldb` says comes first, since that is the cause if the output broke off.
        self.check_stderr()?;
        let value = result?;
        ensure!(status.success(), "ldb failed with {status}");
        Ok(value)
    }

    fn check_stderr(&self) -> Result<()> {
        let mut bytes = Vec::new();
        File::open(&self.stderr_file)?.take(SHOWN_BYTES).read_to_end(&mut bytes)?;

        // `ldb` knows the store as `.`, and the user by its name.
        let text =
            String::from_utf8_lossy(&bytes).replace(" ./", &format!(" {}/", self.store_name));
        let words: Vec<&str> = text.split_whitespace().collect();
        if words.is_empty() {
            return Ok(());
        }

        let message = words.join(" ");
        match KNOWN_ERRORS.iter().find(|known| message.contains(known.fragment)) {
            Some(known) => bail!("ldb says \"{message}\": {}", known.meaning),
            None => bail!("ldb says \"{message}\""),
        }
    }

    fn cannot_run(&self, error: &io::Error) -> anyhow::Error {
        anyhow!(
            "a RocksDB or LevelDB store is read with RocksDB's ldb, and {} cannot be run: {error}; \
             install it (rocksdb-tools on Debian and Ubuntu), or name it with --ldb",
            self.program.display()
        )
    }
}

/// `ldb` runs in the store's directory, where a relative path would mean something else. A bare
/// name stays as it is, to be looked for in `PATH`.
fn resolve_program(program: &Path) -> PathBuf {
    let is_path = program.components().count() > 1;
    if is_path && let Ok(absolute) = path::absolute(program) {
        return absolute;
    }
    program.into()
}
