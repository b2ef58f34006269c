//! `skipstone inspect`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use skipstone::table::Table;

use super::table::InspectedTable;
use super::value_file::{InspectedValueFile, is_value_file};
use crate::access::owners::FileOwners;
use crate::answer::Answer;
use crate::flags::notation::Notation;
use crate::input::refuse_rocksdb;
use crate::output::{note, print, print_json};

/// Show a table file's sections, key range and filter, or who uses a value file
#[derive(clap::Args)]
#[command(after_help = "Example:\n  skipstone inspect data/000001.sst")]
pub struct Inspect {
    /// One table or value file of a store, or a table written on its own
    table_file: PathBuf,
    #[command(flatten)]
    notation: Notation,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Inspect {
    pub fn run(self) -> Result<Answer> {
        let path = &self.table_file;
        refuse_rocksdb(path)?;
        ensure!(
            !path.is_dir(),
            "{} is a directory: name one table file in it, or see `skipstone stats`",
            path.display()
        );

        if is_value_file(path) {
            self.inspect_value_file()?;
        } else {
            self.inspect_table()?;
        }
        Ok(Answer::Yes)
    }

    fn inspect_table(&self) -> Result<()> {
        let info = Table::open(&self.table_file)?.info();
        let owners = FileOwners::beside(&self.table_file);
        let keyspace = owners.as_ref().and_then(|owners| owners.keyspace_of(&info.path));

        let table = InspectedTable { info: &info, keyspace, notation: &self.notation };
        if self.json {
            print_json(&table.to_json())?;
        } else {
            print(table.to_text())?;
        }
        Ok(())
    }

    fn inspect_value_file(&self) -> Result<()> {
        let owners = FileOwners::beside(&self.table_file);
        let file = InspectedValueFile::new(&self.table_file, owners.as_ref())?;
        if owners.is_none() {
            note(
                "only its store can tell what a value file holds, and no store opens beside this one",
            );
        }

        if self.json {
            print_json(&file.to_json())?;
        } else {
            print(file.to_text())?;
        }
        Ok(())
    }
}
