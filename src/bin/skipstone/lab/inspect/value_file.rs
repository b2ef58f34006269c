//! What is known of a file of large values.
//!
//! The file does not say where its values start or whose they are, so its store is asked.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use skipstone::TableSummary;
use skipstone::table::ValueFileInfo;

use super::usage::{add_usage, usage_table};
use crate::access::owners::FileOwners;
use crate::flags::keyspace;
use crate::output::{TextTable, byte_size, count, file_name};

/// The bytes that a value file starts with.
const MAGIC: [u8; 8] = *b"SKIP.VAL";

pub fn is_value_file(path: &Path) -> bool {
    // Opening a pipe could wait for ever.
    if !path.is_file() {
        return false;
    }
    let Ok(mut file) = File::open(path) else { return false };

    let mut start = [0; MAGIC.len()];
    file.read_exact(&mut start).is_ok() && start == MAGIC
}

pub struct InspectedValueFile<'a> {
    path: &'a Path,
    file_bytes: u64,
    users: Vec<User<'a>>,
    /// The bytes that live tables point to. `None` if there is no store to ask.
    used_bytes: Option<u64>,
}

/// A live table that points into the file.
struct User<'a> {
    table: &'a TableSummary,
    usage: &'a ValueFileInfo,
}

impl<'a> InspectedValueFile<'a> {
    /// Fails if the file does not have the size that its store has recorded.
    pub fn new(path: &'a Path, owners: Option<&'a FileOwners>) -> Result<Self> {
        let file_bytes = path.metadata()?.len();
        let Some(owners) = owners else {
            return Ok(Self { path, file_bytes, users: Vec::new(), used_bytes: None });
        };

        let users: Vec<_> =
            owners.users_of(path).map(|(table, usage)| User { table, usage }).collect();
        if let Some(user) = users.first() {
            ensure!(
                file_bytes == user.usage.file_bytes,
                "{} is damaged: it has {} bytes, not {}",
                path.display(),
                count(file_bytes),
                count(user.usage.file_bytes)
            );
        }

        let used_bytes = users.iter().map(|user| user.usage.used_bytes).sum();
        Ok(Self { path, file_bytes, users, used_bytes: Some(used_bytes) })
    }

    pub fn to_json(&self) -> Value {
        let mut tables = Vec::new();
        for User { table, usage } in &self.users {
            let name = file_name(&table.info.path);
            tables.push(json!({ "name": name, "used_bytes": usage.used_bytes }));
        }

        json!({
            "kind": "value_file",
            "path": self.path.to_string_lossy(),
            "file_bytes": self.file_bytes,
            "keyspace": self.keyspace(),
            "used_bytes": self.used_bytes,
            "tables": tables,
        })
    }

    pub fn to_text(&self) -> String {
        let keyspace = self.keyspace().map(keyspace::label);
        let pointed_to = self.used_bytes.map(byte_size);

        let mut facts = TextTable::default();
        facts.row(["value file", &self.path.display().to_string()]);
        facts.row(["size", &byte_size(self.file_bytes)]);
        facts.row(["keyspace", keyspace.as_deref().unwrap_or("-")]);
        facts.row(["pointed to", pointed_to.as_deref().unwrap_or("-")]);
        if self.users.is_empty() {
            return facts.to_string();
        }

        let mut users = usage_table("table");
        for User { table, usage } in &self.users {
            add_usage(&mut users, &table.info.path, usage);
        }
        format!("{facts}\n\n{users}")
    }

    fn keyspace(&self) -> Option<&str> {
        let user = self.users.first()?;
        Some(&user.table.keyspace)
    }
}
