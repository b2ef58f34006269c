//! What `ldb manifest_dump` says of a store.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};

use super::ldb::LdbTool;
use crate::output::quote;

const FAMILY_HEADING: &str = "--------------- Column family \"";

/// The column families and tables that a manifest names.
pub struct ManifestDump {
    /// There is at least one.
    pub families: Vec<ListedFamily>,
    pub table_numbers: BTreeSet<u64>,
}

/// A column family as the manifest lists it. The logs name it only by its id.
pub struct ListedFamily {
    pub name: String,
    pub id: u32,
}

impl ManifestDump {
    pub fn read(ldb: &LdbTool) -> Result<Self> {
        // `list_column_families` would not show where a name with a comma ends.
        let text = ldb.text(&["manifest_dump", "--hex"])?;

        let sections = text.split(FAMILY_HEADING).skip(1);
        let families: Vec<ListedFamily> = sections.filter_map(parse_family).collect();
        ensure!(!families.is_empty(), "ldb cannot read its manifest: {}", quote(text.trim()));

        let table_numbers = text.lines().filter_map(parse_table_number).collect();
        Ok(Self { families, table_numbers })
    }
}

/// A section starts as in `users"  (ID 1)`.
fn parse_family(section: &str) -> Option<ListedFamily> {
    let (name, rest) = section.split_once("\"  (ID ")?;
    let (id, _) = rest.split_once(')')?;
    Some(ListedFamily { name: name.into(), id: id.parse().ok()? })
}

/// A table's line starts with a space, its number and a colon.
fn parse_table_number(line: &str) -> Option<u64> {
    let (number, _) = line.strip_prefix(' ')?.split_once(':')?;
    number.parse().ok()
}
