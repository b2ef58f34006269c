use std::fmt::{self, Display};
use std::path::PathBuf;

use serde::Serialize;
use skipstone::{Db, FilterKind, PrefixRule, TableSummary};

use super::open;
use crate::Answer;
use crate::output::{self, Table, byte_size, count, quote};

/// Show a store's levels, tables and filter memory
#[derive(clap::Args)]
#[command(after_help = "Example:\n  skipstone stats data --json")]
pub struct Stats {
    /// The store's directory
    dir: PathBuf,
    /// Print JSON, with each level's tables
    #[arg(long)]
    json: bool,
}

impl Stats {
    pub fn run(self) -> anyhow::Result<Answer> {
        let report = Report::of(&open::read_only(&self.dir)?);
        if self.json { output::print_json(&report) } else { output::print(report) }?;
        Ok(Answer::Yes)
    }
}

#[derive(Serialize)]
struct Report {
    filter: String,
    bits_per_key: f64,
    #[serde(skip)]
    prefix_rule: Option<PrefixRule>,
    #[serde(flatten)]
    totals: Totals,
    index_bytes: u64,
    memtable_bytes: u64,
    levels: Vec<Level>,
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
    filter: String,
    table_entries: u64,
    table_bytes: u64,
    filter_bytes: u64,
}

impl Report {
    fn of(db: &Db) -> Self {
        let (stats, policy, tables) = (db.stats(), db.filter_policy(), db.tables());
        let levels = tables.chunk_by(|one, next| one.level == next.level).map(|tables| Level {
            level: tables[0].level as u64,
            totals: Totals::of(tables),
            files: tables.iter().map(File::of).collect(),
        });
        Self {
            filter: filter_name(policy.kind()),
            bits_per_key: policy.bits_per_key(),
            prefix_rule: policy.rule(),
            totals: Totals::of(&tables),
            index_bytes: stats.index_bytes,
            memtable_bytes: stats.memtable_bytes,
            levels: levels.collect(),
        }
    }

    fn policy(&self) -> String {
        let rows = match self.prefix_rule {
            Some(PrefixRule::Fixed(bytes)) => format!(", with prefixes of length {bytes}"),
            Some(PrefixRule::Delimiter(byte)) => format!(", with prefixes up to {}", quote([byte])),
            _ => String::new(),
        };
        match self.bits_per_key {
            0.0 => self.filter.clone(),
            bits => format!("{}, {bits} bits per key{rows}", self.filter),
        }
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut levels =
            Table::new(["level", "runs", "tables", "entries", "on disk", "filters", "bits/key"]);
        self.levels.iter().for_each(|level| levels.row(level.totals.row(level.level)));
        levels.row(self.totals.row("all"));
        let mut summary = Table::default();
        summary.row(["filter policy", &self.policy()]);
        summary.row(["filter memory", &byte_size(self.totals.filter_bytes)]);
        summary.row(["index memory", &byte_size(self.index_bytes)]);
        summary.row(["memtable memory", &byte_size(self.memtable_bytes)]);
        write!(f, "{levels}\n\n{summary}")
    }
}

impl Totals {
    fn of(tables: &[TableSummary]) -> Self {
        Self {
            sorted_runs: tables.chunk_by(|one, next| one.run == next.run).count() as u64,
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
            name: table.info.path.file_name().unwrap_or_default().to_string_lossy().into(),
            filter: filter_name(table.info.filter.as_ref().map(|filter| filter.kind)),
            table_entries: table.info.entries,
            table_bytes: table.info.file_bytes,
            filter_bytes: filter_bytes(table),
        }
    }
}

fn filter_bytes(table: &TableSummary) -> u64 {
    table.info.filter.as_ref().map_or(0, |filter| filter.memory_bytes)
}

fn filter_name(kind: Option<FilterKind>) -> String {
    kind.map_or_else(|| "none".into(), |kind| kind.to_string())
}
