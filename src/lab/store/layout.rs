//! Which keys lie in which tables. Filters can be compared only on the same layout.

use crate::{Bytes, Keyspace};

/// A keyspace's tables, newest run first.
#[derive(PartialEq)]
pub struct Layout {
    tables: Vec<TableOutline>,
}

/// What a table has whatever its filter is.
#[derive(PartialEq)]
struct TableOutline {
    level: usize,
    entries: u64,
    first_key: Option<Bytes>,
    last_key: Option<Bytes>,
}

impl Layout {
    pub fn of(keyspace: &Keyspace) -> Self {
        let tables = keyspace.tables().into_iter().map(|table| TableOutline {
            level: table.level,
            entries: table.info.entries,
            first_key: table.info.first_key,
            last_key: table.info.last_key,
        });
        Self { tables: tables.collect() }
    }

    /// The levels that have tables.
    pub fn levels(&self) -> Vec<usize> {
        let mut levels: Vec<_> = self.tables.iter().map(|table| table.level).collect();
        levels.dedup();
        levels
    }
}
