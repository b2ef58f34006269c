use std::path::PathBuf;

use skipstone::{Error, Verification};

use crate::access::open;
use crate::access::owners::FileOwners;
use crate::answer::Answer;
use crate::flags::keyspace;
use crate::output::{self, ProgressBar, count, counted};

/// Check every byte of a store; list the damage and exit with 1 if there is any
///
/// Checks every checksum, the order of the keys, the manifest against the files, every key
/// against its table's filter, and every large value, in all keyspaces.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  skipstone verify data")]
pub struct Verify {
    /// The store's directory, or the URL of its backups
    dir: PathBuf,
}

impl Verify {
    pub fn run(self) -> anyhow::Result<Answer> {
        let progress = ProgressBar::spinner("Verifying");
        let Verification { damage, tables, entries, value_files, keyspaces, .. } =
            open::verify(&self.dir)?;
        drop(progress);
        if damage.is_empty() {
            let mut files = output::files(tables, value_files);
            if keyspaces > 0 {
                files += &format!(" of {}", counted(keyspaces + 1, "keyspace"));
            }
            output::print(format_args!("ok: no damage in {files} (entries: {})", count(entries)))?;
            return Ok(Answer::Yes);
        }
        let owners = (keyspaces > 0).then(|| FileOwners::of_store(&self.dir)).flatten();
        let list = Vec::from_iter(damage.iter().map(|fault| describe(fault, owners.as_ref())));
        // A closed pipe must not turn `verify | head` into a success.
        if let Err(error) = output::print(list.join("\n")).map_err(anyhow::Error::from) {
            return if crate::answer::is_closed_pipe(&error) { Ok(Answer::No) } else { Err(error) };
        }
        let advice = match crate::access::location::as_url(&self.dir) {
            Some(_) => "`skipstone backups` lists the other backups",
            None => "`skipstone repair` copies what can be read to a new store",
        };
        output::note(format_args!("found {}; {advice}", counted(list.len() as u64, "fault")));
        Ok(Answer::No)
    }
}

fn describe(fault: &Error, owners: Option<&FileOwners>) -> String {
    if let Error::Damaged { path, .. } | Error::Io { path, .. } = fault
        && let Some(name) = owners.and_then(|owners| owners.keyspace_of(path))
    {
        return output::printable(format_args!("{fault} (in {})", keyspace::phrase(name)));
    }
    output::printable(fault)
}
