//! Reads a RocksDB or LevelDB store through RocksDB's own `ldb`, whole or not at all.
//!
//! Left to itself, `ldb` can give part of a store, or wrong values, and report success:
//!
//! - `dump` stops at a damaged block without a word. `scan` fails there, so that is what runs.
//! - Opening a store drops all that follows a damaged record of a log. `dump_wal` complains.
//! - Merge operands whose operator it lacks are joined with colons. They are counted first.

mod ldb;
mod settings;
mod stand_in;

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use memchr::memmem;

use crate::input::Reader;
use crate::output::{counted, note, quote};
use ldb::Ldb;
use stand_in::StandIn;

pub const DEFAULT_FAMILY: &str = "default";

pub struct Store {
    name: String,
    ldb: Ldb,
    pub families: Vec<Family>,
}

pub struct Family {
    pub name: String,
    /// The store's options say that each value ends in a timestamp.
    pub has_ttl: bool,
    can_merge: bool,
    has_merges_in_logs: bool,
    /// LevelDB has no merges, and `ldb` crashes when asked to count them in its tables.
    may_have_merges_in_tables: bool,
}

impl Store {
    /// `program` is the `ldb` to run, and `scratch` an empty directory. `dir` is only read.
    pub fn open(dir: &Path, program: &Path, scratch: &Path) -> Result<Self> {
        let name = dir.display().to_string();
        let stand_in = StandIn::make(dir, &scratch.join("store"))?;
        let ldb = Ldb::new(program, &stand_in.dir, &name, scratch.join("complaints"));
        let manifest = ldb.text(&["manifest_dump", "--hex"])?;
        let listed = list_families(&manifest);
        ensure!(!listed.is_empty(), "ldb cannot read its manifest: {}", quote(manifest.trim()));
        let merged = check_logs(&ldb, &stand_in)?;
        warn_of_gaps(&name, &manifest, &stand_in);
        let families = listed.into_iter().map(|(name, id)| Family {
            has_ttl: stand_in.settings.has_ttl(name),
            can_merge: stand_in.settings.can_merge(name),
            has_merges_in_logs: merged.contains(&id),
            may_have_merges_in_tables: !stand_in.has_leveldb_tables
                || stand_in.settings.names_merge_operator(name),
            name: name.into(),
        });
        Ok(Self { families: families.collect(), name, ldb })
    }

    pub fn is_empty(&self, family: &Family) -> Result<bool> {
        Ok(self
            .ldb
            .text(&["scan", "--hex", "--no_value", "--max_keys=1", &family.flag()])?
            .is_empty())
    }

    /// Hands the family's pairs to `read`. They are whole only if this then succeeds.
    pub fn scan<T>(&self, family: &Family, read: impl FnOnce(Reader) -> Result<T>) -> Result<T> {
        ensure!(
            family.can_merge
                || !(family.has_merges_in_logs || self.has_merges_in_tables(family)?),
            "column family {} holds merge operands, and ldb lacks their merge operator; have the \
             program that owns the store flush and fully compact it first",
            quote(&family.name)
        );
        let name = format!("{}, column family {}", self.name, quote(&family.name));
        self.ldb.run(&["scan", "--hex", &family.flag()], |output| {
            read(Reader::of_ldb_scan(name, output))
        })
    }

    fn has_merges_in_tables(&self, family: &Family) -> Result<bool> {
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

impl Family {
    fn flag(&self) -> String {
        format!("--column_family={}", self.name)
    }
}

/// Names and numbers. `list_column_families` would not show where a name with a comma ends.
fn list_families(manifest: &str) -> Vec<(&str, u32)> {
    let headings = manifest.split("--------------- Column family \"").skip(1);
    let families = headings.filter_map(|heading| {
        let (name, rest) = heading.split_once("\"  (ID ")?;
        Some((name, rest.split_once(')')?.0.parse().ok()?))
    });
    families.collect()
}

/// Fails if a log is damaged, and returns the numbers of the families that have merges in one.
fn check_logs(ldb: &Ldb, stand_in: &StandIn) -> Result<BTreeSet<u32>> {
    let mut merged = BTreeSet::new();
    for log in &stand_in.logs {
        let flag = format!("--walfile={log}");
        let checked = ldb.run(&["dump_wal", &flag], |output| {
            for batch in BufReader::new(output).split(b'\n') {
                let batch = batch?;
                for at in memmem::find_iter(&batch, "MERGE(") {
                    let number = batch[at + "MERGE(".len()..].split(|&byte| byte == b')').next();
                    merged.insert(str::from_utf8(number.unwrap_or_default())?.parse()?);
                }
            }
            Ok(())
        });
        checked.with_context(|| format!("the log {log}"))?;
    }
    Ok(merged)
}

/// A store that was copied in part opens as a smaller one. A crash can leave the same signs.
fn warn_of_gaps(name: &str, manifest: &str, stand_in: &StandIn) {
    let number = |line: &str| line.strip_prefix(' ')?.split_once(':')?.0.parse().ok();
    let live: BTreeSet<u64> = manifest.lines().filter_map(number).collect();
    let strays = stand_in.tables.difference(&live).count() as u64;
    if strays > 0 {
        let tables = counted(strays, "table");
        note(format_args!(
            "warning: {name} has {tables} that its manifest does not name, and that are left out; \
             a crash leaves such files, but so does a manifest that is old or cut short"
        ));
    }
    if stand_in.logs.is_empty() {
        note(format_args!(
            "warning: {name} has no .log file; if it had one, its latest writes are missing"
        ));
    }
}
