//! `skipstone filter info`

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};
use skipstone::filter::{Kind, Summary};

use super::file::load;
use crate::answer::Answer;
use crate::output::{self, TextTable, byte_size, count, percent};

/// Show a filter's kind, size, fill, estimated keys and present false-positive rate
#[derive(clap::Args)]
#[command(after_help = "Example:\n  skipstone filter info allowed.filter --json")]
pub struct Info {
    /// The filter file
    filter: PathBuf,
    /// Print JSON, with the fill and the rate as fractions
    #[arg(long)]
    json: bool,
}

impl Info {
    pub fn run(self) -> Result<Answer> {
        let summary = load(&self.filter)?.summary();
        if self.json {
            output::print_json(&to_json(summary))?;
        } else {
            output::print(to_table(summary))?;
        }
        Ok(Answer::Yes)
    }
}

fn to_json(summary: Summary) -> Value {
    json!({
        "kind": summary.kind.to_string(),
        "bits": summary.bits,
        "memory_bytes": summary.memory_bytes,
        "hashes": summary.probes,
        "hash_family": summary.hashing.family.to_string(),
        "independent_hashes": summary.hashing.independent,
        "seed": summary.hashing.seed,
        "insertions": summary.insertions,
        "fill": summary.fill,
        "estimated_keys": summary.estimated_keys,
        "false_positive_rate": summary.false_positive_rate,
    })
}

fn to_table(summary: Summary) -> TextTable {
    let unit = if summary.kind == Kind::Counting { "counters" } else { "bits" };
    let hashing = match summary.kind {
        Kind::Classic => summary.hashing.to_string(),
        _ => summary.hashing.family.to_string(),
    };
    let estimate = match summary.estimated_keys {
        Some(keys) => count(keys),
        None => "unknown: the filter is full".into(),
    };

    let mut table = TextTable::default();
    table.row(["kind", &summary.kind.to_string()]);
    table.row([unit, &count(summary.bits)]);
    table.row(["memory", &byte_size(summary.memory_bytes)]);
    table.row(["hashes", &summary.probes.to_string()]);
    table.row(["hashed with", &hashing]);
    table.row(["insertions", &count(summary.insertions)]);
    table.row(["fill", &percent(summary.fill)]);
    table.row(["estimated keys", &estimate]);
    table.row(["false-positive rate", &percent(summary.false_positive_rate)]);
    table
}
