//! What `stats` says of a store, as text or JSON. The fields' names are those of the JSON.

use std::fmt::{self, Display};

use anyhow::Result;
use serde::Serialize;
use skipstone::{Db, Health, TableSummary};

use super::keyspace_report::KeyspaceReport;
use crate::flags::keyspace::{self, KeyspaceChoice};
use crate::flags::policy;
use crate::output::{self, TextTable, byte_size, count, counted};

/// The figures of a whole store, or of one keyspace in it.
#[derive(Serialize)]
pub struct StoreReport {
    filter: String,
    bits_per_key: f64,
    #[serde(skip)]
    policy_description: String,
    #[serde(flatten)]
    totals: TableTotals,
    index_bytes: u64,
    memtable_bytes: u64,
    value_files: u64,
    value_file_bytes: u64,
    #[serde(flatten)]
    health: HealthReport,
    levels: Vec<LevelReport>,
    keyspaces: Vec<KeyspaceReport>,
}

impl StoreReport {
    /// Covers the chosen keyspace, or all of them if none was chosen.
    pub fn of(db: &Db, choice: &KeyspaceChoice) -> Result<Self> {
        let chosen = choice.find(db)?;
        let policy = chosen.filter_policy();

        let is_whole_store = !choice.is_given();
        let stats = if is_whole_store { db.stats() } else { chosen.stats() };
        let mut tables = if is_whole_store { db.tables() } else { chosen.tables() };
        let keyspaces = if is_whole_store { keyspace::all(db)? } else { vec![chosen] };

        // The sort is stable, so each run's tables stay together.
        tables.sort_by_key(|table| table.level);
        let levels = tables.chunk_by(|one, next| one.level == next.level);

        Ok(Self {
            filter: policy::kind_name(policy.kind()),
            bits_per_key: policy.bits_per_key(),
            policy_description: policy::describe(policy),
            totals: TableTotals::of(&tables),
            index_bytes: stats.index_bytes,
            // All keyspaces share the memtable.
            memtable_bytes: db.stats().memtable_bytes,
            value_files: stats.value_files,
            value_file_bytes: stats.value_file_bytes,
            health: HealthReport::of(db),
            levels: levels.map(LevelReport::of).collect(),
            keyspaces: KeyspaceReport::of_each(&keyspaces)?,
        })
    }

    fn has_several_keyspaces(&self) -> bool {
        self.keyspaces.len() > 1
    }

    fn levels_table(&self) -> TextTable {
        let header = ["level", "runs", "tables", "entries", "on disk", "filters", "bits/key"];
        let mut table = TextTable::new(header);
        for level in &self.levels {
            level.totals.add_row(level.level, &mut table);
        }
        self.totals.add_row("all", &mut table);
        table
    }

    fn summary_table(&self) -> TextTable {
        let mut table = TextTable::default();

        // With several keyspaces, each has its policy in its own row.
        if !self.has_several_keyspaces() {
            table.row(["filter policy", &self.policy_description]);
        }
        table.row(["filter memory", &byte_size(self.totals.filter_bytes)]);
        table.row(["index memory", &byte_size(self.index_bytes)]);
        table.row(["memtable memory", &byte_size(self.memtable_bytes)]);

        let value_bytes = byte_size(self.value_file_bytes);
        let value_files = counted(self.value_files, "file");
        table.row(["large values", &format!("{value_bytes} in {value_files}")]);
        table.row(["health", &self.health.describe()]);
        table
    }
}

impl Display for StoreReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n\n", self.levels_table())?;
        if self.has_several_keyspaces() {
            write!(f, "{}\n\n", KeyspaceReport::table(&self.keyspaces))?;
        }
        write!(f, "{}", self.summary_table())
    }
}

#[derive(Serialize)]
struct HealthReport {
    health: &'static str,
    health_cause: Option<String>,
}

impl HealthReport {
    fn of(db: &Db) -> Self {
        match db.health() {
            Health::Healthy => Self { health: "healthy", health_cause: None },
            Health::Short(cause) => Self { health: "short", health_cause: Some(cause.to_string()) },
            Health::Halted(cause) => {
                Self { health: "halted", health_cause: Some(cause.to_string()) }
            }
            _ => Self { health: "unknown", health_cause: None },
        }
    }

    fn describe(&self) -> String {
        match &self.health_cause {
            Some(cause) => format!("{}: {cause}", self.health),
            None => format!("{}, as far as a reader can tell", self.health),
        }
    }
}

#[derive(Serialize)]
struct LevelReport {
    level: u64,
    #[serde(flatten)]
    totals: TableTotals,
    files: Vec<TableReport>,
}

impl LevelReport {
    /// `tables` are those of one level, and at least one.
    fn of(tables: &[TableSummary]) -> Self {
        Self {
            level: tables[0].level as u64,
            totals: TableTotals::of(tables),
            files: tables.iter().map(TableReport::of).collect(),
        }
    }
}

#[derive(Serialize)]
struct TableTotals {
    sorted_runs: u64,
    tables: u64,
    table_entries: u64,
    table_bytes: u64,
    filter_bytes: u64,
}

impl TableTotals {
    /// The tables of each run must be next to each other.
    fn of(tables: &[TableSummary]) -> Self {
        let runs =
            tables.chunk_by(|one, next| one.keyspace == next.keyspace && one.run == next.run);
        Self {
            sorted_runs: runs.count() as u64,
            tables: tables.len() as u64,
            table_entries: tables.iter().map(|table| table.info.entries).sum(),
            table_bytes: tables.iter().map(|table| table.info.file_bytes).sum(),
            filter_bytes: tables.iter().map(filter_bytes).sum(),
        }
    }

    fn add_row(&self, level: impl Display, table: &mut TextTable) {
        let bits_per_key = 8.0 * self.filter_bytes as f64 / self.table_entries.max(1) as f64;
        table.row([
            level.to_string(),
            count(self.sorted_runs),
            count(self.tables),
            count(self.table_entries),
            byte_size(self.table_bytes),
            byte_size(self.filter_bytes),
            format!("{bits_per_key:.1}"),
        ]);
    }
}

#[derive(Serialize)]
struct TableReport {
    name: String,
    keyspace: String,
    filter: String,
    table_entries: u64,
    table_bytes: u64,
    filter_bytes: u64,
}

impl TableReport {
    fn of(table: &TableSummary) -> Self {
        let filter_kind = table.info.filter.as_ref().map(|filter| filter.kind);
        Self {
            name: output::file_name(&table.info.path),
            keyspace: table.keyspace.clone(),
            filter: policy::kind_name(filter_kind),
            table_entries: table.info.entries,
            table_bytes: table.info.file_bytes,
            filter_bytes: filter_bytes(table),
        }
    }
}

fn filter_bytes(table: &TableSummary) -> u64 {
    match &table.info.filter {
        Some(filter) => filter.memory_bytes,
        None => 0,
    }
}
