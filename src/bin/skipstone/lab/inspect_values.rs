//! `skipstone inspect` for a file of large values, and for a table's pointers into such files.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use skipstone::table::ValueFileInfo;

use crate::access::owners::FileOwners;
use crate::flags::keyspace;
use crate::output::{TextTable, byte_size, count, file_name, note, print, print_json};

pub fn is_value_file(path: &Path) -> bool {
    let mut magic = [0; 8];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
        && magic == *b"SKIP.VAL"
}

/// The file does not say where its values start or whose they are, so its store is asked.
pub fn inspect(path: &Path, as_json: bool) -> Result<()> {
    let (file_bytes, owners) = (path.metadata()?.len(), FileOwners::beside(path));
    let users = Vec::from_iter(owners.iter().flat_map(|owners| owners.users_of(path)));
    if let Some((_, used)) = users.first() {
        let [found, expected] = [file_bytes, used.file_bytes].map(count);
        let name = path.display();
        ensure!(found == expected, "{name} is damaged: it has {found} bytes, not {expected}");
    }
    if owners.is_none() {
        note("only its store can tell what a value file holds, and no store opens beside this one");
    }
    let keyspace = users.first().map(|(table, _)| &table.keyspace);
    let used_bytes = owners.as_ref().map(|_| users.iter().map(|(_, used)| used.used_bytes).sum());
    if as_json {
        let tables = users.iter().map(|(table, used)| {
            json!({ "name": file_name(&table.info.path), "used_bytes": used.used_bytes })
        });
        return Ok(print_json(&json!({
            "kind": "value_file",
            "path": path.to_string_lossy(),
            "file_bytes": file_bytes,
            "keyspace": keyspace,
            "used_bytes": used_bytes,
            "tables": Vec::from_iter(tables),
        }))?);
    }
    let mut facts = TextTable::default();
    facts.row(["value file", &path.display().to_string()]);
    facts.row(["size", &byte_size(file_bytes)]);
    facts.row(["keyspace", &keyspace.map_or("-".into(), |name| keyspace::label(name))]);
    facts.row(["pointed to", &used_bytes.map_or("-".into(), byte_size)]);
    if users.is_empty() {
        return Ok(print(facts)?);
    }
    let uses = uses("table", users.iter().map(|&(table, used)| (&*table.info.path, used)));
    Ok(print(format_args!("{facts}\n\n{uses}"))?)
}

/// A row for each pair of a table and a value file, under the name of the one that varies.
pub fn uses<'a>(
    heading: &str,
    rows: impl Iterator<Item = (&'a Path, &'a ValueFileInfo)>,
) -> TextTable {
    let mut table = TextTable::new([heading, "bytes pointed to", "share of the file"]);
    for (path, used) in rows {
        let share = used.used_bytes as f64 * 100.0 / used.file_bytes.max(1) as f64;
        table.row([file_name(path), count(used.used_bytes), format!("{share:.1}%")]);
    }
    table
}

pub fn to_json(file: &ValueFileInfo) -> Value {
    let ValueFileInfo { path, file_bytes, used_bytes, .. } = file;
    json!({ "name": file_name(path), "file_bytes": file_bytes, "used_bytes": used_bytes })
}
