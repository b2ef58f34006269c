//! `skipstone stats`

use std::path::PathBuf;

use anyhow::Result;

use super::store_report::StoreReport;
use crate::access::open;
use crate::answer::Answer;
use crate::flags::keyspace::KeyspaceChoice;
use crate::output;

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
        let db = open::read_only(&self.dir)?;
        let report = StoreReport::of(&db, &self.keyspace)?;

        if self.json {
            output::print_json(&report)?;
        } else {
            output::print(report)?;
        }
        Ok(Answer::Yes)
    }
}
