//! What each table did for the lookup of one key.

use std::io::{self, IsTerminal};

use anyhow::Result;
use serde_json::{Value, json};
use skipstone::{Explanation, Keyspace, Outcome, Step};

use crate::output::{TextTable, counted, file_name};

/// On a terminal, this many tables in a row that are outside the key range become one line.
const MIN_FOLDED_TABLES: usize = 3;

pub struct ExplainedLookup {
    /// `None` if the key is absent.
    value_bytes: Option<usize>,
    steps: Vec<Step>,
    /// Only a large value has one.
    value_file: Option<ValueFileRead>,
}

struct ValueFileRead {
    name: String,
    disk_reads: u64,
}

/// How the tables that are outside the key range are listed.
#[derive(Clone, Copy, PartialEq)]
enum Listing {
    Full,
    Folded,
}

impl ExplainedLookup {
    pub fn run(keyspace: &Keyspace, key: &[u8]) -> Result<Self> {
        let Explanation { value, mut steps, value_file, .. } = keyspace.explain(key)?;

        // A store that has just been opened remembers no false positive. Only a second lookup
        // shows which of them it keeps.
        let second_lookup = keyspace.explain(key)?;
        for (step, repeated) in steps.iter_mut().zip(second_lookup.steps) {
            step.remembered = repeated.remembered;
        }

        let value_file = value_file
            .map(|(path, disk_reads)| ValueFileRead { name: file_name(&path), disk_reads });
        Ok(Self { value_bytes: value.map(|value| value.len()), steps, value_file })
    }

    pub fn is_found(&self) -> bool {
        self.value_bytes.is_some()
    }

    pub fn to_json(&self, key: &str) -> Value {
        let steps: Vec<_> = self.steps.iter().map(step_json).collect();
        let value_file = match &self.value_file {
            Some(file) => json!({ "name": file.name, "disk_reads": file.disk_reads }),
            None => Value::Null,
        };
        json!({
            "key": key,
            "found": self.is_found(),
            "value_bytes": self.value_bytes,
            "disk_reads": self.disk_reads(),
            "steps": steps,
            "value_file": value_file,
        })
    }

    pub fn to_text(&self) -> String {
        let listing = if io::stdout().is_terminal() { Listing::Folded } else { Listing::Full };
        let mut table = steps_table(&self.steps, listing);
        if let Some(file) = &self.value_file {
            table.row(["-", &file.name, "holds the value", &file.disk_reads.to_string()]);
        }

        let verdict = match self.value_bytes {
            Some(bytes) => format!("Found a value of {}", counted(bytes as u64, "byte")),
            None => "Absent".into(),
        };
        let reads = counted(self.disk_reads(), "disk read");
        format!("{table}\n\n{verdict}, with {reads}.")
    }

    fn disk_reads(&self) -> u64 {
        let table_reads: u64 = self.steps.iter().map(|step| step.disk_reads).sum();
        match &self.value_file {
            Some(file) => table_reads + file.disk_reads,
            None => table_reads,
        }
    }
}

fn steps_table(steps: &[Step], listing: Listing) -> TextTable {
    let mut table = TextTable::new(["level", "table", "outcome", "reads"]);
    for group in steps.chunk_by(can_fold_together) {
        if listing == Listing::Folded && group.len() >= MIN_FOLDED_TABLES {
            let name = format!("({})", counted(group.len() as u64, "table"));
            add_step(&mut table, &group[0], &name);
            continue;
        }

        for step in group {
            let name = table_name(step).unwrap_or("memtable".into());
            add_step(&mut table, step, &name);
        }
    }
    table
}

fn can_fold_together(step: &Step, next: &Step) -> bool {
    step.outcome == Outcome::OutsideKeyRange
        && next.outcome == Outcome::OutsideKeyRange
        && step.level == next.level
}

fn add_step(table: &mut TextTable, step: &Step, name: &str) {
    let level = match step.level {
        Some(level) => level.to_string(),
        None => "-".into(),
    };
    table.row([&level, name, outcome_in_words(step), &step.disk_reads.to_string()]);
}

fn step_json(step: &Step) -> Value {
    json!({
        "level": step.level,
        "table": table_name(step),
        "outcome": outcome_name(step),
        "disk_reads": step.disk_reads,
        "remembered": step.remembered,
    })
}

/// `None` for a memtable.
fn table_name(step: &Step) -> Option<String> {
    step.table.as_deref().map(file_name)
}

/// For programs.
fn outcome_name(step: &Step) -> &'static str {
    match step.outcome {
        Outcome::OutsideKeyRange => "outside_key_range",
        Outcome::Skipped => "skipped",
        Outcome::FalsePositive => "false_positive",
        Outcome::Absent => "absent",
        Outcome::Deleted => "deleted",
        Outcome::Expired => "expired",
        Outcome::Found => "found",
        _ => "unknown",
    }
}

/// For people.
fn outcome_in_words(step: &Step) -> &'static str {
    match step.outcome {
        Outcome::OutsideKeyRange => "outside the key range",
        Outcome::Skipped => "skipped by the filter",
        Outcome::FalsePositive if step.remembered => "false positive, now remembered",
        Outcome::FalsePositive => "false positive",
        Outcome::Absent if step.table.is_some() => "absent, with no filter to ask",
        _ => outcome_name(step),
    }
}

#[cfg(test)]
mod tests {
    use skipstone::{Compression, Options};

    use super::*;

    #[test]
    fn a_terminal_gets_one_line_for_a_stretch_of_tables_outside_the_key_range() -> Result<()> {
        let dir = tempfile::tempdir()?;
        let db =
            Options::default().compression(Compression::None).memtable_bytes(4096).open(&dir)?;
        let mut load = db.bulk_load()?;
        for number in 0..100 {
            load.put([number], [0; 2000])?;
        }
        load.commit()?;
        let steps = db.explain([50])?.steps;

        let full = steps_table(&steps, Listing::Full).to_string();
        assert_eq!(full.lines().count(), 1 + steps.len());

        // The header, the memtable, the tables before, the table itself and the tables after.
        let folded = steps_table(&steps, Listing::Folded).to_string();
        assert_eq!(folded.lines().count(), 5, "{folded}");
        Ok(())
    }
}
