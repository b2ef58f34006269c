//! Runs `ldb`, and takes any word on its standard error for a failure.

use std::fs::File;
use std::io::{self, Read};
use std::path::{self, Path, PathBuf};
use std::process::{ChildStdout, Command, Stdio};

use anyhow::{Context, Result, anyhow, bail, ensure};

const SHOWN_BYTES: u64 = 600;

/// What `ldb` may say, and what that means.
const MEANINGS: [(&str, &str); 5] = [
    ("idb_cmp1", "this is Chrome's IndexedDB, whose comparator ldb lacks, so it cannot be opened"),
    (
        "omparator",
        "ldb lacks this store's comparator, so only the program that owns it can export it",
    ),
    ("format_version", "this store needs a newer ldb; name one with --ldb"),
    ("ompression", "this store may need an ldb with its compression; name one with --ldb"),
    ("Corruption", "the store is damaged; `ldb repair` on a copy of it keeps what can be read"),
];

pub struct Ldb {
    program: PathBuf,
    dir: PathBuf,
    /// What the user calls the store.
    name: String,
    complaints: PathBuf,
}

impl Ldb {
    pub fn new(program: &Path, dir: &Path, name: &str, complaints: PathBuf) -> Self {
        // It runs in `dir`, where a relative path would mean something else.
        let absolute = path::absolute(program).ok().filter(|_| program.components().count() > 1);
        Self {
            program: absolute.unwrap_or(program.into()),
            dir: dir.into(),
            name: name.into(),
            complaints,
        }
    }

    pub fn text(&self, arguments: &[&str]) -> Result<String> {
        self.run(arguments, |mut output| {
            let mut text = Vec::new();
            output.read_to_end(&mut text)?;
            Ok(String::from_utf8_lossy(&text).into())
        })
    }

    pub fn run<T>(
        &self,
        arguments: &[&str],
        read: impl FnOnce(ChildStdout) -> Result<T>,
    ) -> Result<T> {
        let mut command = Command::new(&self.program);
        command.current_dir(&self.dir).args(["--db=.", "--ignore_unknown_options"]).args(arguments);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(File::create(&self.complaints)?);
        let mut child = command.spawn().map_err(|error| self.cannot_run(&error))?;
        let result = read(child.stdout.take().context("ldb has no output")?);
        if result.is_err() {
            // It may have ended already.
            let _ = child.kill();
        }
        let status = child.wait()?;
        // First, since it is the cause if the output broke off.
        self.check_complaints()?;
        ensure!(result.is_err() || status.success(), "ldb failed with {status}");
        result
    }

    fn check_complaints(&self) -> Result<()> {
        let mut text = Vec::new();
        File::open(&self.complaints)?.take(SHOWN_BYTES).read_to_end(&mut text)?;
        let text = String::from_utf8_lossy(&text).replace(" ./", &format!(" {}/", self.name));
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
        match MEANINGS.iter().find(|(word, _)| text.contains(word)) {
            Some((_, meaning)) => bail!("ldb says \"{text}\": {meaning}"),
            None if !text.is_empty() => bail!("ldb says \"{text}\""),
            None => Ok(()),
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
