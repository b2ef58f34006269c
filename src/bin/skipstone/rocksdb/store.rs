//! Opens a RocksDB or LevelDB store, checks it, and scans its column families.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use memchr::memmem;

use super::ldb::LdbTool;
use super::manifest::ManifestDump;
use super::shadow::ShadowCopy;
use crate::input::Reader;
use crate::output::{counted, note, quote};

/// The column family that every store has.
pub const DEFAULT_FAMILY: &str = "default";

/// A RocksDB or LevelDB store whose manifest and logs `ldb` can read.
pub struct RocksDbStore {
    /// What messages call the store.
    name: String,
    ldb: LdbTool,
    families: Vec<ColumnFamily>,
}

/// One of a store's separate sets of keys.
pub struct ColumnFamily {
    pub name: String,
    /// The store's options say that each value ends in a timestamp.
    pub has_ttl: bool,
    ldb_has_merge_operator: bool,
    has_merges_in_logs: bool,
    /// LevelDB has no merges, and `ldb` crashes when asked to count them in its tables.
    may_have_merges_in_tables: bool,
}

impl RocksDbStore {
    /// `program` is the `ldb` to run, and `scratch` an empty directory. `dir` is only read.
    pub fn open(dir: &Path, program: &Path, scratch: &Path) -> Result<Self> {
        let name = dir.display().to_string();
        let shadow = ShadowCopy::make(dir, &scratch.join("store"))?;
        let ldb = LdbTool::new(program, &shadow.dir, &name, scratch.join("stderr"));

        let manifest = ManifestDump::read(&ldb)?;
        let families_with_merges = check_logs(&ldb, &shadow.log_names)?;
        warn_of_partial_copy(&name, &manifest, &shadow);

        let mut families = Vec::new();
        for listed in manifest.families {
            let names_merge_operator = shadow.options.names_merge_operator(&listed.name);
            families.push(ColumnFamily {
                has_ttl: shadow.options.has_ttl(&listed.name),
                ldb_has_merge_operator: shadow.options.has_builtin_merge_operator(&listed.name),
                has_merges_in_logs: families_with_merges.contains(&listed.id),
                may_have_merges_in_tables: !shadow.has_leveldb_tables || names_merge_operator,
                name: listed.name,
            });
        }
        Ok(Self { name, ldb, families })
    }

    /// There is at least one.
    pub fn families(&self) -> &[ColumnFamily] {
        &self.families
    }

    /// Whether the family has no live key.
    pub fn is_empty(&self, family: &ColumnFamily) -> Result<bool> {
        let first_key =
            self.ldb.text(&["scan", "--hex", "--no_value", "--max_keys=1", &family.flag()])?;
        Ok(first_key.is_empty())
    }

    /// Hands the family's pairs to `read`. They are whole only if this then succeeds.
    pub fn scan<T>(
        &self,
        family: &ColumnFamily,
        read: impl FnOnce(Reader) -> Result<T>,
    ) -> Result<T> {
        if !family.ldb_has_merge_operator {
            ensure!(
                !self.has_merges(family)?,
                "column family {} holds merge operands, and ldb lacks their merge operator; have \
                 the program that owns the store flush and fully compact it first",
                quote(&family.name)
            );
        }

        let name = format!("{}, column family {}", self.name, quote(&family.name));
        self.ldb.run(&["scan", "--hex", &family.flag()], |output| {
            read(Reader::of_ldb_scan(name, output))
        })
    }

    fn has_merges(&self, family: &ColumnFamily) -> Result<bool> {
        if family.has_merges_in_logs {
            return Ok(true);
        }
        if !family.may_have_merges_in_tables {
            return Ok(false);
        }

        let property = "rocksdb.aggregated-table-properties";
        let text = self.ldb.text(&["get_property", property, &family.flag()])?;
        let (_, count) = text
            .split_once("num_merge_operands: ")
            .context("this ldb is too old to count merge operands")?;
        Ok(!count.starts_with('0'))
    }
}

impl ColumnFamily {
    fn flag(&self) -> String {
        format!("--column_family={}", self.name)
    }
}

/// Fails if a log is damaged. Returns the ids of the families that have merges in a log.
fn check_logs(ldb: &LdbTool, log_names: &[String]) -> Result<BTreeSet<u32>> {
    let mut families_with_merges = BTreeSet::new();
    for log in log_names {
        let flag = format!("--walfile={log}");
        let ids =
            ldb.run(&["dump_wal", &flag], find_merges).with_context(|| format!("the log {log}"))?;
        families_with_merges.extend(ids);
    }
    Ok(families_with_merges)
}

/// `dump_wal` prints a batch on each line, and a merge as `MERGE(id)` with its family's id.
fn find_merges(dump: impl Read) -> Result<BTreeSet<u32>> {
    const MERGE: &str = "MERGE(";

    let mut ids = BTreeSet::new();
    for batch in BufReader::new(dump).split(b'\n') {
        let batch = batch?;
        for at in memmem::find_iter(&batch, MERGE) {
            let rest = &batch[at + MERGE.len()..];
            let id_length = memchr::memchr(b')', rest).unwrap_or(rest.len());
            let id = str::from_utf8(&rest[..id_length])?.parse()?;
            ids.insert(id);
        }
    }
    Ok(ids)
}

/// A store that was copied in part opens as a smaller one. A crash can leave the same signs.
fn warn_of_partial_copy(name: &str, manifest: &ManifestDump, shadow: &ShadowCopy) {
    let unlisted = shadow.table_numbers.difference(&manifest.table_numbers).count();
    if unlisted > 0 {
        let tables = counted(unlisted as u64, "table");
        note(format_args!(
            "warning: {name} has {tables} that its manifest does not name, and that are left out; \
             a crash leaves such files, but so does a manifest that is old or cut short"
        ));
    }

    if shadow.log_names.is_empty() {
        note(format_args!(
            "warning: {name} has no .log file; if it had one, its latest writes are missing"
        ));
    }
}
