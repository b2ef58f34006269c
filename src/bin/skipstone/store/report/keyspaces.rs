use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;
use skipstone::Keyspace;

use crate::access::open;
use crate::answer::Answer;
use crate::flags::keyspace;
use crate::flags::policy;
use crate::output::{self, TextTable, byte_size, count};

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
        if let Some(name) = &self.drop {
            crate::access::location::require_directory(&self.dir)?;
            let db = open::options().open(&self.dir)?;
            keyspace::find(&db, name)?;
            db.drop_keyspace(name)?;
            db.close()?;
            return Ok(Answer::Yes);
        }
        let keyspaces = Summary::of_each(&keyspace::all(&open::read_only(&self.dir)?)?)?;
        if self.json {
            output::print_json(&serde_json::json!({ "keyspaces": keyspaces }))?;
        } else {
            output::print(Summary::table(&keyspaces))?;
        }
        Ok(Answer::Yes)
    }
}

/// What is known of a keyspace without a scan.
#[derive(Serialize)]
pub struct Summary {
    name: String,
    estimated_keys: u64,
    filter: String,
    bits_per_key: f64,
    #[serde(skip)]
    policy: String,
    tables: u64,
    table_bytes: u64,
    value_files: u64,
    value_file_bytes: u64,
}

impl Summary {
    pub fn of_each(keyspaces: &[Keyspace]) -> Result<Vec<Self>> {
        keyspaces.iter().map(Self::of).collect()
    }

    fn of(keyspace: &Keyspace) -> Result<Self> {
        let (stats, policy) = (keyspace.stats(), keyspace.filter_policy());
        Ok(Self {
            name: keyspace.name().into(),
            estimated_keys: keyspace.estimate_keys()?,
            filter: policy::kind_name(policy.kind()),
            bits_per_key: policy.bits_per_key(),
            policy: policy::describe(policy),
            tables: stats.tables,
            table_bytes: stats.table_bytes,
            value_files: stats.value_files,
            value_file_bytes: stats.value_file_bytes,
        })
    }

    pub fn table(summaries: &[Self]) -> TextTable {
        let mut table = TextTable::new([
            "keyspace",
            "keys",
            "tables",
            "value files",
            "on disk",
            "filter policy",
        ]);
        for summary in summaries {
            table.row([
                keyspace::label(&summary.name),
                format!("~{}", count(summary.estimated_keys)),
                count(summary.tables),
                count(summary.value_files),
                byte_size(summary.table_bytes + summary.value_file_bytes),
                summary.policy.clone(),
            ]);
        }
        table
    }
}
