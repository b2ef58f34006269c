//! What is in a table file.

use serde_json::{Value, json};
use skipstone::table::{FilterInfo, RangeFilterInfo, Section, TableInfo, ValueFileInfo};
use skipstone::{Bytes, PrefixRule};

use super::usage::{add_usage, usage_table};
use crate::flags::keyspace;
use crate::flags::notation::Notation;
use crate::output::{TextTable, byte_size, count, file_name, percent, quote};

pub struct InspectedTable<'a> {
    pub info: &'a TableInfo,
    /// `None` unless it is a live table of a store.
    pub keyspace: Option<&'a str>,
    pub notation: &'a Notation,
}

impl InspectedTable<'_> {
    pub fn to_json(&self) -> Value {
        let info = self.info;
        let value_files: Vec<_> = info.value_files.iter().map(value_file_json).collect();
        let sections: Vec<_> = info.sections.iter().map(section_json).collect();

        json!({
            "kind": "table",
            "keyspace": self.keyspace,
            "path": info.path.to_string_lossy(),
            "file_bytes": info.file_bytes,
            "entries": info.entries,
            "tombstones": info.tombstones,
            "range_deletions": info.range_deletions,
            "blocks": info.blocks,
            "first_key": self.key_text(&info.first_key),
            "last_key": self.key_text(&info.last_key),
            "filter": info.filter.as_ref().map(filter_json),
            "range_filter": info.range_filter.as_ref().map(range_filter_json),
            "value_files": value_files,
            "sections": sections,
        })
    }

    pub fn to_text(&self) -> String {
        let text = format!("{}\n\n{}", self.facts(), self.sections());
        if self.info.value_files.is_empty() {
            return text;
        }

        let mut value_files = usage_table("value file");
        for usage in &self.info.value_files {
            add_usage(&mut value_files, &usage.path, usage);
        }
        format!("{text}\n\n{value_files}")
    }

    fn key_text(&self, key: &Option<Bytes>) -> Option<String> {
        key.as_ref().map(|key| self.notation.to_text(key))
    }

    fn facts(&self) -> TextTable {
        let info = self.info;
        let mut facts = TextTable::default();

        facts.row(["file", &info.path.display().to_string()]);
        if let Some(name) = self.keyspace {
            facts.row(["keyspace", &keyspace::label(name)]);
        }
        facts.row(["size", &byte_size(info.file_bytes)]);
        facts.row(["entries", &count(info.entries)]);
        facts.row(["tombstones", &count(info.tombstones)]);
        facts.row(["range deletions", &count(info.range_deletions)]);
        facts.row(["data blocks", &count(info.blocks)]);
        facts.row(["first key", self.key_text(&info.first_key).as_deref().unwrap_or("-")]);
        facts.row(["last key", self.key_text(&info.last_key).as_deref().unwrap_or("-")]);

        match &info.filter {
            Some(filter) => add_filter_facts(&mut facts, filter),
            None => facts.row(["filter", "none"]),
        }
        match &info.range_filter {
            Some(filter) => {
                let bits = bits_per_key(filter.memory_bytes, info.entries);
                facts.row(["range filter", &format!("{bits:.2} bits per key in memory")]);
            }
            None => facts.row(["range filter", "none"]),
        }
        facts
    }

    fn sections(&self) -> TextTable {
        let mut table = TextTable::new(["section", "offset", "bytes", "share"]);
        for section in &self.info.sections {
            let percent = section.bytes as f64 * 100.0 / self.info.file_bytes as f64;
            table.row([
                section.name.to_string(),
                count(section.offset),
                count(section.bytes),
                format!("{percent:.1}%"),
            ]);
        }
        table
    }
}

fn add_filter_facts(facts: &mut TextTable, filter: &FilterInfo) {
    let stored = bits_per_key(filter.stored_bytes, filter.entries);
    if let Some(name) = &filter.custom_name {
        // Without its code it is never in memory.
        facts.row(["filter", &format!("custom, named {}", quote(name))]);
        facts.row(["bits per key", &format!("{stored:.2} stored")]);
    } else {
        let in_memory = filter.bits_per_key;
        facts.row(["filter", &filter.kind.to_string()]);
        facts.row(["bits per key", &format!("{in_memory:.2} in memory, {stored:.2} stored")]);
        facts.row(["expected rate", &percent(filter.false_positive_rate)]);
    }

    let rule = match filter.prefix_rule {
        Some(PrefixRule::Fixed(bytes)) => format!("{bytes} bytes"),
        Some(PrefixRule::Delimiter(byte)) => format!("up to {}", quote([byte])),
        Some(PrefixRule::EveryDelimiter(byte)) => format!("up to every {}", quote([byte])),
        _ => return,
    };
    facts.row(["prefix rule", &rule]);
}

fn bits_per_key(bytes: u64, keys: u64) -> f64 {
    bytes as f64 * 8.0 / keys.max(1) as f64
}

fn filter_json(filter: &FilterInfo) -> Value {
    let prefix_rule = match filter.prefix_rule {
        Some(PrefixRule::Fixed(bytes)) => json!({ "fixed": bytes }),
        Some(PrefixRule::Delimiter(byte)) => json!({ "delimiter": byte }),
        Some(PrefixRule::EveryDelimiter(byte)) => json!({ "every_delimiter": byte }),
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

fn range_filter_json(filter: &RangeFilterInfo) -> Value {
    json!({ "memory_bytes": filter.memory_bytes, "stored_bytes": filter.stored_bytes })
}

fn value_file_json(file: &ValueFileInfo) -> Value {
    json!({
        "name": file_name(&file.path),
        "file_bytes": file.file_bytes,
        "used_bytes": file.used_bytes,
    })
}

fn section_json(section: &Section) -> Value {
    json!({ "name": section.name, "offset": section.offset, "bytes": section.bytes })
}
