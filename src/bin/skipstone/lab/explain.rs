//! `skipstone explain`.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;
use skipstone::{Explanation, Keyspace, Outcome, Step};

use super::explain_scan;
use crate::answer::Answer;
use crate::flags::keyspace::KeyspaceChoice;
use crate::flags::notation::Notation;
use crate::output::{self, TextTable, counted, note, print, print_json, quote};

/// On a terminal, this many tables in a row that are outside the key range become one line.
const MIN_FOLDED_TABLES: usize = 3;

/// Look up one key, and show what each table did for it
///
/// With --prefix or --to, starts a scan and shows what its filters did. Exits with 1 if the key
/// is absent, or the scan empty. The store is only read.
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Examples:\n  skipstone explain data user/ada\n  \
        skipstone explain data user/ --prefix"
)]
pub struct Explain {
    /// The store's directory, or the URL of its backups
    dir: PathBuf,
    /// The key to look up
    key: OsString,
    /// Scan the keys that start with KEY
    #[arg(long, conflicts_with = "to")]
    prefix: bool,
    /// Scan from KEY up to, but without, this key
    #[arg(long, value_name = "KEY")]
    to: Option<OsString>,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    notation: Notation,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Explain {
    pub fn run(self) -> Result<Answer> {
        let key = self.notation.parse_key(&self.key)?;
        let end = self.to.as_ref().map(|end| self.notation.parse_key(end)).transpose()?;
        let keyspace = self.keyspace.read(&self.dir)?;
        note_custom_filters(&keyspace);
        let entries = match end {
            Some(end) => keyspace.range(key..end),
            None if self.prefix => keyspace.prefix(&key),
            None => return self.look_up(&keyspace, &key),
        };
        explain_scan::explain(&keyspace, entries.keys(), &self.notation, self.json)
    }

    fn look_up(&self, keyspace: &Keyspace, key: &[u8]) -> Result<Answer> {
        let Explanation { value, mut steps, value_file, .. } = keyspace.explain(key)?;
        // A store that has just been opened remembers nothing, so it takes a second lookup to see.
        for (step, again) in steps.iter_mut().zip(keyspace.explain(key)?.steps) {
            step.remembered = again.remembered;
        }
        let value_file = value_file.map(|(path, reads)| (output::file_name(&path), reads));
        let value_reads = value_file.as_ref().map_or(0, |(_, reads)| *reads);
        let reads = steps.iter().map(|step| step.disk_reads).sum::<u64>() + value_reads;
        if self.json {
            print_json(&json!({
                "key": self.notation.to_text(key),
                "found": value.is_some(),
                "value_bytes": value.as_ref().map(|value| value.len()),
                "disk_reads": reads,
                "steps": steps.iter().map(to_json).collect::<Vec<_>>(),
                "value_file": value_file.map(|(name, reads)| json!({ "name": name, "disk_reads": reads })),
            }))?;
        } else {
            let verdict = value.as_ref().map_or("Absent".into(), |value| {
                format!("Found a value of {}", counted(value.len() as u64, "byte"))
            });
            let mut table = to_table(&steps, io::stdout().is_terminal());
            if let Some((name, reads)) = &value_file {
                table.row(["-", name, "holds the value", &reads.to_string()]);
            }
            print(format_args!("{table}\n\n{verdict}, with {}.", counted(reads, "disk read")))?;
        }
        Ok(if value.is_some() { Answer::Yes } else { Answer::No })
    }
}

/// The command cannot have the code of an application's own filter.
fn note_custom_filters(keyspace: &Keyspace) {
    let mut filters = keyspace.tables().into_iter().filter_map(|table| table.info.filter);
    if let Some(name) = filters.find_map(|filter| filter.custom_name) {
        let name = quote(name);
        note(format_args!("the custom filter {name} is not asked, since only its program has it"));
    }
}

fn to_table(steps: &[Step], folds: bool) -> TextTable {
    let mut table = TextTable::new(["level", "table", "outcome", "reads"]);
    let is_passed = |step: &Step| step.outcome == Outcome::OutsideKeyRange;
    for stretch in steps.chunk_by(|a, b| is_passed(a) && is_passed(b) && a.level == b.level) {
        let mut add = |step: &Step, place: String| {
            let level = step.level.map_or("-".into(), |level| level.to_string());
            table.row([level, place, names(step).1.into(), step.disk_reads.to_string()]);
        };
        if folds && stretch.len() >= MIN_FOLDED_TABLES {
            add(&stretch[0], format!("({})", counted(stretch.len() as u64, "table")));
        } else {
            stretch.iter().for_each(|step| add(step, file_name(step).unwrap_or("memtable".into())));
        }
    }
    table
}

fn to_json(step: &Step) -> serde_json::Value {
    json!({
        "level": step.level,
        "table": file_name(step),
        "outcome": names(step).0,
        "disk_reads": step.disk_reads,
        "remembered": step.remembered,
    })
}

fn file_name(step: &Step) -> Option<String> {
    step.table.as_deref().map(output::file_name)
}

/// The step's outcome, for programs and for people.
fn names(step: &Step) -> (&'static str, &'static str) {
    match step.outcome {
        Outcome::OutsideKeyRange => ("outside_key_range", "outside the key range"),
        Outcome::Skipped => ("skipped", "skipped by the filter"),
        Outcome::FalsePositive if step.remembered => {
            ("false_positive", "false positive, now remembered")
        }
        Outcome::FalsePositive => ("false_positive", "false positive"),
        Outcome::Absent if step.table.is_some() => ("absent", "absent, with no filter to ask"),
        Outcome::Absent => ("absent", "absent"),
        Outcome::Deleted => ("deleted", "deleted"),
        Outcome::Expired => ("expired", "expired"),
        Outcome::Found => ("found", "found"),
        _ => ("unknown", "unknown"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_terminal_gets_one_line_for_a_stretch_of_tables_outside_the_key_range() -> Result<()> {
        let dir = tempfile::tempdir()?;
        let options = skipstone::Options::default().compression(skipstone::Compression::None);
        let db = options.memtable_bytes(4096).open(&dir)?;
        let mut load = db.bulk_load()?;
        (0..100).try_for_each(|number| load.put([number], [0; 2000]))?;
        load.commit()?;
        let steps = db.explain([50])?.steps;
        let [folded, full] = [true, false].map(|folds| to_table(&steps, folds).to_string());
        assert_eq!(full.lines().count(), 1 + steps.len());
        // The header, the memtable, the tables before, the table itself and the tables after.
        assert_eq!(folded.lines().count(), 5, "{folded}");
        Ok(())
    }
}
