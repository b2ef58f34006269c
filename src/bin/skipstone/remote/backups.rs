//! `skipstone backup`, `backups` and `restore`.

use anyhow::{Result, anyhow, ensure};
use parking_lot::Mutex;
use serde_json::{Value, json};
use skipstone::Error;
use skipstone::remote::{self, Remote, Retention};

use super::args::{Backup, Backups, Command, Restore, Writers};
use crate::access::in_place::locate;
use crate::access::open;
use crate::answer::Answer;
use crate::output::{self, ProgressBar, TextTable, byte_size, counted};

impl Command {
    pub fn run(self) -> Result<Answer> {
        match self {
            Self::Backup(command) => command.run(),
            Self::Backups(command) => command.run(),
            Self::Restore(command) => command.run(),
        }?;
        Ok(Answer::Yes)
    }
}

impl Backup {
    fn run(self) -> Result<()> {
        let (remote, db) = (self.writers.connect(&self.url)?, open::read_only(&self.dir)?);
        let sent = with_bar(remote, "Backing up").backup(&db).map_err(with_advice)?;
        if self.json {
            let result = json!({ "backup": to_json(&sent.backup), "sent_bytes": sent.bytes });
            return Ok(output::print_json(&result)?);
        }
        let (id, [bytes, sent]) = (sent.backup.id, [sent.backup.bytes, sent.bytes].map(byte_size));
        Ok(output::print(format_args!("made backup {id} of {bytes}, and sent {sent}"))?)
    }
}

impl Backups {
    fn run(self) -> Result<()> {
        let remote = self.writers.connect(&self.url)?;
        let mut result = json!({});
        if self.keep_last.is_some() || self.keep_within.is_some() {
            let retention = Retention::default()
                .last(self.keep_last.unwrap_or_default() as usize)
                .within(self.keep_within.unwrap_or_default());
            let progress = ProgressBar::spinner("Pruning");
            let pruned = remote.prune(retention).map_err(with_advice)?;
            drop(progress);
            let (removed, freed) = (counted(pruned.backups.len() as u64, "backup"), pruned.bytes);
            output::note(format_args!("removed {removed}, and freed {}", byte_size(freed)));
            result["removed"] = pruned.backups.iter().map(to_json).collect();
            result["freed_bytes"] = freed.into();
        }
        let backups = remote.backups()?;
        if self.json {
            result["backups"] = backups.iter().map(to_json).collect();
            return Ok(output::print_json(&result)?);
        }
        if backups.is_empty() {
            output::note("there are no backups");
            return Ok(());
        }
        let mut table = TextTable::new(["backup", "time", "size"]);
        for backup in &backups {
            table.row([backup.id.to_string(), time_of(backup), byte_size(backup.bytes)]);
        }
        Ok(output::print(table)?)
    }
}

impl Restore {
    fn run(self) -> Result<()> {
        crate::access::location::require_directory(&self.new_dir)?;
        let (remote, id) = locate(&self.url)?;
        ensure!(id.and(self.backup).is_none(), "choose the backup by #ID or --backup, not both");
        let backup = with_bar(remote, "Restoring").restore(id.or(self.backup), &self.new_dir)?;
        let (id, time, bytes) = (backup.id, time_of(&backup), byte_size(backup.bytes));
        Ok(output::print(format_args!("restored backup {id} of {bytes}, made at {time}"))?)
    }
}

impl Writers {
    fn connect(&self, url: &str) -> Result<Remote> {
        Ok(Remote::from_url(url)?.single_writer(self.single_writer))
    }
}

fn with_advice(error: Error) -> anyhow::Error {
    match error {
        Error::NoConditionalPuts { .. } => anyhow!(
            "{error}; if no two backups or prunes ever run there at once, add --single-writer"
        ),
        _ => error.into(),
    }
}

fn with_bar(remote: Remote, label: &'static str) -> Remote {
    let shown = Mutex::new((ProgressBar::hidden(), 0));
    remote.on_progress(move |at| {
        let (bar, before) = &mut *shown.lock();
        if at.done_bytes == 0 {
            // The old bar must clear its line before the new one draws on it.
            *bar = ProgressBar::hidden();
            (*bar, *before) = (ProgressBar::bytes(label, Some(at.total_bytes)), 0);
        }
        bar.advance(at.done_bytes - std::mem::replace(before, at.done_bytes));
    })
}

fn time_of(backup: &remote::Backup) -> String {
    humantime::format_rfc3339_seconds(backup.time).to_string()
}

fn to_json(backup: &remote::Backup) -> Value {
    json!({ "id": backup.id, "time": time_of(backup), "bytes": backup.bytes })
}
