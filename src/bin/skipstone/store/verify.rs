use std::path::PathBuf;

use skipstone::Verification;

use super::open;
use crate::Answer;
use crate::output::{self, Progress, count, counted};

/// Check every byte of a store; list the damage and exit with 1 if there is any
///
/// Checks every checksum, the order of the keys, the manifest against the files, and every key
/// against its table's filter.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  skipstone verify data")]
pub struct Verify {
    /// The store's directory
    dir: PathBuf,
}

impl Verify {
    pub fn run(self) -> anyhow::Result<Answer> {
        let progress = Progress::spinner("Verifying");
        let Verification { damage, tables, entries, .. } = open::options().verify(&self.dir)?;
        drop(progress);
        if damage.is_empty() {
            let (tables, entries) = (counted(tables, "table"), count(entries));
            output::print(format_args!("ok: no damage in {tables} (entries: {entries})"))?;
            return Ok(Answer::Yes);
        }
        let list: Vec<_> = damage.iter().map(output::printable).collect();
        // A closed pipe must not turn `verify | head` into a success.
        if let Err(error) = output::print(list.join("\n")).map_err(anyhow::Error::from) {
            return if crate::is_closed_pipe(&error) { Ok(Answer::No) } else { Err(error) };
        }
        output::note(format_args!(
            "found {}; `skipstone repair` copies what can be read to a new store",
            counted(list.len() as u64, "fault")
        ));
        Ok(Answer::No)
    }
}
