//! `skipstone keyspaces`

use std::path::PathBuf;

use anyhow::Result;

use super::keyspace_report::KeyspaceReport;
use crate::access::{location, open};
use crate::answer::Answer;
use crate::flags::keyspace;
use crate::output;

/// List a store's keyspaces with their sizes, or drop one
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  skipstone keyspaces data\n  \
    skipstone keyspaces data --drop sessions")]
pub struct Keyspaces {
    /// The store's directory, or the URL of its backups
    dir: PathBuf,
    /// Remove this keyspace, with all of its keys
    #[arg(long, value_name = "NAME", value_parser = keyspace::parse_name, conflicts_with = "json")]
    drop: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Keyspaces {
    pub fn run(self) -> Result<Answer> {
        match &self.drop {
            Some(name) => self.drop_keyspace(name)?,
            None => self.list()?,
        }
        Ok(Answer::Yes)
    }

    fn drop_keyspace(&self, name: &str) -> Result<()> {
        location::require_directory(&self.dir)?;
        let db = open::options().open(&self.dir)?;

        // A name that is not there is an error here, since it is likely a typing mistake.
        keyspace::find(&db, name)?;
        db.drop_keyspace(name)?;
        db.close()?;
        Ok(())
    }

    fn list(&self) -> Result<()> {
        let db = open::read_only(&self.dir)?;
        let reports = KeyspaceReport::of_each(&keyspace::all(&db)?)?;

        if self.json {
            output::print_json(&serde_json::json!({ "keyspaces": reports }))?;
        } else {
            output::print(KeyspaceReport::table(&reports))?;
        }
        Ok(())
    }
}
