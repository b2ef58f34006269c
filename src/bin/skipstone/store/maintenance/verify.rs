//! `skipstone verify`

use std::path::PathBuf;

use anyhow::Result;
use skipstone::{Error, Verification};

use crate::access::owners::FileOwners;
use crate::access::{location, open};
use crate::answer::{Answer, is_closed_pipe};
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
    pub fn run(self) -> Result<Answer> {
        let progress = ProgressBar::spinner("Verifying");
        let verification = open::verify(&self.dir)?;
        drop(progress);

        if verification.damage.is_empty() {
            output::print(describe_intact(&verification))?;
            return Ok(Answer::Yes);
        }

        match self.report_damage(&verification) {
            Ok(()) => Ok(Answer::No),
            // A closed pipe must not turn `verify | head` into a success.
            Err(error) if is_closed_pipe(&error) => Ok(Answer::No),
            Err(error) => Err(error),
        }
    }

    fn report_damage(&self, verification: &Verification) -> Result<()> {
        let has_named_keyspaces = verification.keyspaces > 0;
        let owners = if has_named_keyspaces { FileOwners::of_store(&self.dir) } else { None };

        let mut lines = Vec::new();
        for fault in &verification.damage {
            lines.push(describe_fault(fault, owners.as_ref()));
        }
        output::print(lines.join("\n"))?;

        let faults = counted(lines.len() as u64, "fault");
        let advice = match location::as_url(&self.dir) {
            Some(_) => "`skipstone backups` lists the other backups",
            None => "`skipstone repair` copies what can be read to a new store",
        };
        output::note(format_args!("found {faults}; {advice}"));
        Ok(())
    }
}

fn describe_intact(verification: &Verification) -> String {
    let mut files = output::files(verification.tables, verification.value_files);
    if verification.keyspaces > 0 {
        let with_default = verification.keyspaces + 1;
        files += &format!(" of {}", counted(with_default, "keyspace"));
    }
    format!("ok: no damage in {files} (entries: {})", count(verification.entries))
}

/// Names the keyspace of the faulty file, if `owners` can tell.
fn describe_fault(fault: &Error, owners: Option<&FileOwners>) -> String {
    if let Error::Damaged { path, .. } | Error::Io { path, .. } = fault
        && let Some(owners) = owners
        && let Some(name) = owners.keyspace_of(path)
    {
        return output::printable(format_args!("{fault} (in {})", keyspace::phrase(name)));
    }
    output::printable(fault)
}
