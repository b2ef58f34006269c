//! `skipstone backups`: prunes if asked to, and then lists or checks.

use anyhow::Result;
use serde_json::{Value, json};
use skipstone::Error;
use skipstone::remote::{Backup, CheckDepth, Checked, CheckedBackup, Remote, Retention};

use super::args::Backups;
use super::shared::{time_of, to_json, with_advice};
use crate::answer::Answer;
use crate::output::{self, ProgressBar, TextTable, byte_size, counted};

impl Backups {
    pub fn run(self) -> Result<Answer> {
        let remote = self.writers.connect(&self.url)?;
        let json = match self.retention() {
            Some(retention) => prune(&remote, retention)?,
            None => json!({}),
        };
        if self.check { self.check(&remote, json) } else { self.list(&remote, json) }
    }

    fn retention(&self) -> Option<Retention> {
        if self.keep_last.is_none() && self.keep_within.is_none() {
            return None;
        }
        let count = self.keep_last.unwrap_or_default() as usize;
        Some(Retention::default().last(count).within(self.keep_within.unwrap_or_default()))
    }

    fn list(&self, remote: &Remote, mut json: Value) -> Result<Answer> {
        let backups = remote.backups()?;
        if self.json {
            json["backups"] = backups.iter().map(to_json).collect();
            output::print_json(&json)?;
        } else if backups.is_empty() {
            output::note("there are no backups");
        } else {
            let mut table = TextTable::new(["backup", "time", "size"]);
            for backup in &backups {
                table.row(cells_of(backup));
            }
            output::print(table)?;
        }
        Ok(Answer::Yes)
    }

    fn check(&self, remote: &Remote, mut json: Value) -> Result<Answer> {
        let depth = if self.every_byte { CheckDepth::EveryByte } else { CheckDepth::Listing };
        let spinner = ProgressBar::spinner("Checking");
        let checked = remote.check(depth)?;
        drop(spinner);

        let printed = if self.json {
            json["backups"] = checked.backups.iter().map(checked_to_json).collect();
            json["catalog_damage"] = messages(&checked.catalog_damage);
            json["whole"] = checked.is_whole().into();
            output::print_json(&json)
        } else {
            print_checked(&checked)
        };

        let answer = if checked.is_whole() { Answer::Yes } else { Answer::No };
        match printed {
            // A closed pipe must not turn damage into a success.
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(answer),
        }
    }
}

/// Returns the fields that a prune adds to the JSON.
fn prune(remote: &Remote, retention: Retention) -> Result<Value> {
    let spinner = ProgressBar::spinner("Pruning");
    let pruned = remote.prune(retention).map_err(with_advice)?;
    drop(spinner);

    let removed = counted(pruned.backups.len() as u64, "backup");
    output::note(format_args!("removed {removed}, and freed {}", byte_size(pruned.bytes)));
    let removed: Value = pruned.backups.iter().map(to_json).collect();
    Ok(json!({ "removed": removed, "freed_bytes": pruned.bytes }))
}

fn cells_of(backup: &Backup) -> Vec<String> {
    vec![backup.id.to_string(), time_of(backup), byte_size(backup.bytes)]
}

/// Prints the table of backups, and beneath it a line for each damaged object of each.
fn print_checked(checked: &Checked) -> std::io::Result<()> {
    let mut table = TextTable::new(["backup", "time", "size", "state"]);
    let mut faults: Vec<_> = checked.catalog_damage.iter().map(output::printable).collect();
    for entry in &checked.backups {
        let mut cells = cells_of(&entry.backup);
        cells.push(if entry.is_whole() { "whole" } else { "damaged" }.into());
        table.row(cells);
        for damage in &entry.damage {
            faults.push(output::printable(format_args!("backup {}: {damage}", entry.backup.id)));
        }
    }

    if faults.is_empty() {
        return output::print(table);
    }
    output::print(format_args!("{table}\n\n{}", faults.join("\n")))
}

fn checked_to_json(checked: &CheckedBackup) -> Value {
    let mut json = to_json(&checked.backup);
    json["whole"] = checked.is_whole().into();
    json["damage"] = messages(&checked.damage);
    json
}

fn messages(errors: &[Error]) -> Value {
    errors.iter().map(Error::to_string).collect()
}
