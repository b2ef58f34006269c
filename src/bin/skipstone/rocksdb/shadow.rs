//! A cheap copy of the user's store for `ldb` to open, so that no version of it can change theirs.
//!
//! Tables never change, and are linked. The few other files are copied.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::options_file::OptionsFile;
use crate::input;

/// The copy's directory, and what was found while it was made.
pub struct ShadowCopy {
    pub dir: PathBuf,
    pub options: OptionsFile,
    /// Oldest first.
    pub log_names: Vec<String>,
    pub table_numbers: BTreeSet<u64>,
    pub has_leveldb_tables: bool,
}

impl ShadowCopy {
    /// Copies the store in `original` to the new directory `dir`. Fails if it changes meanwhile.
    pub fn make(original: &Path, dir: &Path) -> Result<Self> {
        fs::create_dir(dir)?;

        let current = read_current(original)?;
        let manifest = current.trim_end();
        ensure!(number_after("MANIFEST-", manifest).is_some(), "the file CURRENT is damaged");
        fs::write(dir.join("CURRENT"), &current)?;
        copy(original, dir, manifest)?;

        let names = list(original)?;
        let options = copy_options(original, dir, &names)?;
        let log_names = copy_logs(original, dir, &options)?;
        let mut shadow = Self {
            dir: dir.into(),
            options,
            log_names,
            table_numbers: BTreeSet::new(),
            has_leveldb_tables: false,
        };
        shadow.link_tables(original, &names)?;

        // A log goes only after the manifest has recorded its table. So if the manifest is as it
        // was, no log was missed.
        let is_unchanged = read_current(original)? == current
            && file_length(original, manifest) == file_length(dir, manifest);
        ensure!(
            is_unchanged,
            "it is changing; stop the program that writes to it, or import a checkpoint of it"
        );
        Ok(shadow)
    }

    /// Links the tables and the blob files.
    fn link_tables(&mut self, original: &Path, names: &[String]) -> Result<()> {
        for name in names {
            let Some(file) = NumberedFile::parse(name) else {
                continue;
            };
            let is_table = matches!(file.extension, "sst" | "ldb");
            if !is_table && file.extension != "blob" {
                continue;
            }

            let target = path::absolute(original.join(name))?;
            let link = self.dir.join(name);
            link_or_copy(&target, &link).with_context(|| format!("cannot read {name}"))?;

            if is_table {
                self.table_numbers.insert(file.number);
            }
            if input::is_leveldb_table(&link) {
                self.has_leveldb_tables = true;
            }
        }
        Ok(())
    }
}

/// A name such as `000012.sst`.
struct NumberedFile<'a> {
    number: u64,
    extension: &'a str,
}

impl<'a> NumberedFile<'a> {
    fn parse(name: &'a str) -> Option<Self> {
        let (number, extension) = name.split_once('.')?;
        Some(Self { number: number.parse().ok()?, extension })
    }
}

/// The file that names the live manifest.
fn read_current(dir: &Path) -> Result<String> {
    fs::read_to_string(dir.join("CURRENT")).context("cannot read CURRENT")
}

/// Copies the newest `OPTIONS` file, if there is any.
fn copy_options(original: &Path, dir: &Path, names: &[String]) -> Result<OptionsFile> {
    let numbered = names.iter().filter_map(|name| Some((number_after("OPTIONS-", name)?, name)));
    let Some((_, newest)) = numbered.max() else {
        return Ok(OptionsFile::default());
    };

    let bytes = fs::read(original.join(newest)).with_context(|| format!("cannot read {newest}"))?;
    let options = OptionsFile::new(&bytes);
    fs::write(dir.join(newest), options.without_paths())?;
    Ok(options)
}

/// Copies the logs, and returns their names.
fn copy_logs(original: &Path, dir: &Path, options: &OptionsFile) -> Result<Vec<String>> {
    let mut log_dir = original;
    let mut names = list_logs(original)?;

    // A store that was moved may still name its old place for logs, so those beside it come first.
    if names.is_empty()
        && let Some(elsewhere) = options.log_dir()
    {
        log_dir = Path::new(elsewhere);
        names =
            list_logs(log_dir).context("its options put its logs elsewhere; copy them into it")?;
    }

    for name in &names {
        copy(log_dir, dir, name)?;
    }
    Ok(names)
}

/// Oldest first.
fn list_logs(dir: &Path) -> Result<Vec<String>> {
    let mut logs = BTreeMap::new();
    for name in list(dir)? {
        if let Some(NumberedFile { number, extension: "log" }) = NumberedFile::parse(&name) {
            logs.insert(number, name);
        }
    }
    Ok(logs.into_values().collect())
}

fn list(dir: &Path) -> Result<Vec<String>> {
    let cannot_list = || format!("cannot list {}", dir.display());

    let mut names = Vec::new();
    for entry in fs::read_dir(dir).with_context(cannot_list)? {
        let name = entry.with_context(cannot_list)?.file_name();
        names.push(name.to_string_lossy().into());
    }
    Ok(names)
}

fn number_after(prefix: &str, name: &str) -> Option<u64> {
    name.strip_prefix(prefix)?.parse().ok()
}

fn file_length(dir: &Path, name: &str) -> Option<u64> {
    let metadata = fs::metadata(dir.join(name)).ok()?;
    Some(metadata.len())
}

fn copy(from: &Path, to: &Path, name: &str) -> Result<()> {
    fs::copy(from.join(name), to.join(name)).with_context(|| format!("cannot copy {name}"))?;
    Ok(())
}

fn link_or_copy(target: &Path, link: &Path) -> io::Result<()> {
    #[cfg(unix)]
    let linked = std::os::unix::fs::symlink(target, link);
    #[cfg(not(unix))]
    let linked = fs::hard_link(target, link);

    if linked.is_err() {
        fs::copy(target, link)?;
    }
    Ok(())
}
