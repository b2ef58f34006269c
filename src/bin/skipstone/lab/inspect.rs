//! `skipstone inspect`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use skipstone::table::{self, FilterInfo, RangeFilterInfo, Section, TableInfo};
use skipstone::{Bytes, PrefixRule};

use super::inspect_values;
use crate::access::owners::FileOwners;
use crate::answer::Answer;
use crate::flags::keyspace;
use crate::flags::notation::Notation;
use crate::output::percent;
use crate::output::{TextTable, byte_size, count, print, print_json, quote};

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
        crate::input::refuse_rocksdb(&self.table_file)?;
        ensure!(
            !self.table_file.is_dir(),
            "{} is a directory: name one table file in it, or see `skipstone stats`",
            self.table_file.display()
        );
        if inspect_values::is_value_file(&self.table_file) {
            return inspect_values::inspect(&self.table_file, self.json).map(|()| Answer::Yes);
        }
        let info = table::Table::open(&self.table_file)?.info();
        let owners = FileOwners::beside(&self.table_file);
        let keyspace = owners.as_ref().and_then(|owners| owners.keyspace_of(&info.path));
        if self.json {
            print_json(&self.to_json(&info, keyspace))?;
            return Ok(Answer::Yes);
        }
        print(format_args!("{}\n\n{}", self.facts(&info, keyspace), sections(&info)))?;
        if !info.value_files.is_empty() {
            let files = info.value_files.iter().map(|file| (&*file.path, file));
            print(format_args!("\n{}", inspect_values::uses("value file", files)))?;
        }
        Ok(Answer::Yes)
    }

    fn spell(&self, key: &Option<Bytes>) -> Option<String> {
        key.as_ref().map(|key| self.notation.to_text(key))
    }

    fn facts(&self, info: &TableInfo, keyspace: Option<&str>) -> TextTable {
        let mut table = TextTable::default();
        let mut add = |name: &str, value: String| table.row([name, &value]);
        add("file", info.path.display().to_string());
        if let Some(name) = keyspace {
            add("keyspace", keyspace::label(name));
        }
        add("size", byte_size(info.file_bytes));
        add("entries", count(info.entries));
        add("tombstones", count(info.tombstones));
        add("range deletions", count(info.range_deletions));
        add("data blocks", count(info.blocks));
        add("first key", self.spell(&info.first_key).unwrap_or("-".into()));
        add("last key", self.spell(&info.last_key).unwrap_or("-".into()));
        add("filter", info.filter.as_ref().map_or("none".into(), filter_name));
        if let Some(filter) = &info.filter {
            let stored = filter.stored_bytes as f64 * 8.0 / filter.entries.max(1) as f64;
            if filter.custom_name.is_some() {
                // Without its code it is never in memory.
                add("bits per key", format!("{stored:.2} stored"));
            } else {
                let held = filter.bits_per_key;
                add("bits per key", format!("{held:.2} in memory, {stored:.2} stored"));
                add("expected rate", percent(filter.false_positive_rate));
            }
            match filter.prefix_rule {
                Some(PrefixRule::Fixed(bytes)) => add("prefix rule", format!("{bytes} bytes")),
                Some(PrefixRule::Delimiter(end)) => {
                    add("prefix rule", format!("up to {}", quote([end])));
                }
                Some(PrefixRule::EveryDelimiter(end)) => {
                    add("prefix rule", format!("up to every {}", quote([end])));
                }
                _ => {}
            }
        }
        let range_bits = |filter: &RangeFilterInfo| {
            let bits = filter.memory_bytes as f64 * 8.0 / info.entries.max(1) as f64;
            format!("{bits:.2} bits per key in memory")
        };
        add("range filter", info.range_filter.as_ref().map_or("none".into(), range_bits));
        table
    }

    fn to_json(&self, info: &TableInfo, keyspace: Option<&str>) -> Value {
        let section = |section: &Section| {
            let Section { name, offset, bytes, .. } = section;
            json!({ "name": name, "offset": offset, "bytes": bytes })
        };
        json!({
            "kind": "table",
            "keyspace": keyspace,
            "path": info.path.to_string_lossy(),
            "file_bytes": info.file_bytes,
            "entries": info.entries,
            "tombstones": info.tombstones,
            "range_deletions": info.range_deletions,
            "blocks": info.blocks,
            "first_key": self.spell(&info.first_key),
            "last_key": self.spell(&info.last_key),
            "filter": info.filter.as_ref().map(filter_json),
            "range_filter": info.range_filter.as_ref().map(|filter| {
                json!({ "memory_bytes": filter.memory_bytes, "stored_bytes": filter.stored_bytes })
            }),
            "value_files": Vec::from_iter(info.value_files.iter().map(inspect_values::to_json)),
            "sections": info.sections.iter().map(section).collect::<Vec<_>>(),
        })
    }
}

fn filter_name(filter: &FilterInfo) -> String {
    let custom = |name: &String| format!("custom, named {}", quote(name));
    filter.custom_name.as_ref().map_or_else(|| filter.kind.to_string(), custom)
}

fn filter_json(filter: &FilterInfo) -> Value {
    let prefix_rule = match filter.prefix_rule {
        Some(PrefixRule::Fixed(bytes)) => json!({ "fixed": bytes }),
        Some(PrefixRule::Delimiter(end)) => json!({ "delimiter": end }),
        Some(PrefixRule::EveryDelimiter(end)) => json!({ "every_delimiter": end }),
        _ => Value::Null,
    };
    json!({
        "kind": filter.kind.to_string(),
        "custom_name": filter.custom_name,
        "entries": filter.entries,
        "bits_per_key": filter.bits_per_key,
        "expected_false_positive_rate": filter.false_positive_rate,
        "memory_bytes": filter.memory_bytes,
        "stored_bytes": filter.stored_bytes,
        "prefix_rule": prefix_rule,
    })
}

fn sections(info: &TableInfo) -> TextTable {
    let mut table = TextTable::new(["section", "offset", "bytes", "share"]);
    for Section { name, offset, bytes, .. } in &info.sections {
        let share = format!("{:.1}%", *bytes as f64 * 100.0 / info.file_bytes as f64);
        table.row([name.to_string(), count(*offset), count(*bytes), share]);
    }
    table
}
