use std::fmt::{self, Display};
use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;
use skipstone::{Db, Health, TableSummary};

use super::keyspaces::Summary;
use crate::access::open;
use crate::answer::Answer;
use crate::flags::keyspace::{self, KeyspaceChoice};
use crate::flags::policy;
use crate::output::{self, TextTable, byte_size, count, counted};

/// Show a store's levels, keyspaces, memory and health
///
/// The figures are those of all keyspaces together, unless --keyspace names one.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  skipstone stats data --json")]
pub struct Stats {
    /// The store's directory, or the URL of its backups
    dir: PathBuf,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    /// Print JSON, with each level's tables
    #[arg(long)]
    json: bool,
}

impl Stats {
    pub fn run(self) -> Result<Answer> {
        let report = Report::of(&open::read_only(&self.dir)?, &self.keyspace)?;
        if self.json { output::print_json(&report) } else { output::print(report) }?;
        Ok(Answer::Yes)
    }
}

#[derive(Serialize)]
struct Report {
    filter: String,
    bits_per_key: f64,
    #[serde(skip)]
    policy: String,
    #[serde(flatten)]
    totals: Totals,
    index_bytes: u64,
    memtable_bytes: u64,
    value_files: u64,
    value_file_bytes: u64,
    health: &'static str,
    health_cause: Option<String>,
    levels: Vec<Level>,
    keyspaces: Vec<Summary>,
}

#[derive(Serialize)]
struct Level {
    level: u64,
    #[serde(flatten)]
    totals: Totals,
    files: Vec<File>,
}

#[derive(Serialize)]
struct Totals {
    sorted_runs: u64,
    tables: u64,
    table_entries: u64,
    table_bytes: u64,
    filter_bytes: u64,
}

#[derive(Serialize)]
struct File {
    name: String,
    keyspace: String,
    filter: String,
    table_entries: u64,
    table_bytes: u64,
    filter_bytes: u64,
}

impl Report {
    fn of(db: &Db, choice: &KeyspaceChoice) -> Result<Self> {
        let chosen = choice.find(db)?;
        let policy = chosen.filter_policy();
        let (stats, mut tables, keyspaces) = if choice.is_given() {
            (chosen.stats(), chosen.tables(), vec![chosen])
        } else {
            (db.stats(), db.tables(), keyspace::all(db)?)
        };
        // The sort is stable, so each run's tables stay together.
        tables.sort_by_key(|table| table.level);
        let (health, cause) = match db.health() {
            Health::Healthy => ("healthy", None),
            Health::Short(cause) => ("short", Some(cause)),
            Health::Halted(cause) => ("halted", Some(cause)),
            _ => ("unknown", None),
        };
        let levels = tables.chunk_by(|one, next| one.level == next.level).map(|tables| Level {
            level: tables[0].level as u64,
            totals: Totals::of(tables),
            files: tables.iter().map(File::of).collect(),
        });
        Ok(Self {
            filter: policy::kind_name(policy.kind()),
            bits_per_key: policy.bits_per_key(),
            policy: policy::describe(policy),
            totals: Totals::of(&tables),
            index_bytes: stats.index_bytes,
            memtable_bytes: db.stats().memtable_bytes,
            value_files: stats.value_files,
            value_file_bytes: stats.value_file_bytes,
            health,
            health_cause: cause.map(|cause| cause.to_string()),
            levels: levels.collect(),
            keyspaces: Summary::of_each(&keyspaces)?,
        })
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut levels = TextTable::new([
            "level", "runs", "tables", "entries", "on disk", "filters", "bits/key",
        ]);
        self.levels.iter().for_each(|level| levels.row(level.totals.row(level.level)));
        levels.row(self.totals.row("all"));
        let mut summary = TextTable::default();
        write!(f, "{levels}\n\n")?;
        if self.keyspaces.len() > 1 {
            write!(f, "{}\n\n", Summary::table(&self.keyspaces))?;
        } else {
            summary.row(["filter policy", &self.policy]);
        }
        summary.row(["filter memory", &byte_size(self.totals.filter_bytes)]);
        summary.row(["index memory", &byte_size(self.index_bytes)]);
        summary.row(["memtable memory", &byte_size(self.memtable_bytes)]);
        let (bytes, files) = (byte_size(self.value_file_bytes), counted(self.value_files, "file"));
        summary.row(["large values", &format!("{bytes} in {files}")]);
        let health = match &self.health_cause {
            Some(cause) => format!("{}: {cause}", self.health),
            None => format!("{}, as far as a reader can tell", self.health),
        };
        summary.row(["health", &health]);
        summary.fmt(f)
    }
}

impl Totals {
    fn of(tables: &[TableSummary]) -> Self {
        let runs = tables.chunk_by(|a, b| (&a.keyspace, a.run) == (&b.keyspace, b.run));
        Self {
            sorted_runs: runs.count() as u64,
            tables: tables.len() as u64,
            table_entries: tables.iter().map(|table| table.info.entries).sum(),
            table_bytes: tables.iter().map(|table| table.info.file_bytes).sum(),
            filter_bytes: tables.iter().map(filter_bytes).sum(),
        }
    }

    fn row(&self, level: impl Display) -> [String; 7] {
        let bits_per_key = 8.0 * self.filter_bytes as f64 / self.table_entries.max(1) as f64;
        [
            level.to_string(),
            count(self.sorted_runs),
            count(self.tables),
            count(self.table_entries),
            byte_size(self.table_bytes),
            byte_size(self.filter_bytes),
            format!("{bits_per_key:.1}"),
        ]
    }
}

impl File {
    fn of(table: &TableSummary) -> Self {
        Self {
            name: output::file_name(&table.info.path),
            keyspace: table.keyspace.clone(),
            filter: policy::kind_name(table.info.filter.as_ref().map(|filter| filter.kind)),
            table_entries: table.info.entries,
            table_bytes: table.info.file_bytes,
            filter_bytes: filter_bytes(table),
        }
    }
}

fn filter_bytes(table: &TableSummary) -> u64 {
    table.info.filter.as_ref().map_or(0, |filter| filter.memory_bytes)
}
