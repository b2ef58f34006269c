//! Which keyspace a file of a store belongs to.

use std::path::Path;

use skipstone::TableSummary;
use skipstone::table::ValueFileInfo;

use super::open;

/// A store's live tables.
pub struct FileOwners {
    tables: Vec<TableSummary>,
}

impl FileOwners {
    /// `None` if `dir` holds no store that opens.
    pub fn of_store(dir: &Path) -> Option<Self> {
        Some(Self { tables: open::read_only(dir).ok()?.tables() })
    }

    pub fn beside(file: &Path) -> Option<Self> {
        Self::of_store(std::path::absolute(file).ok()?.parent()?)
    }

    /// The keyspace of a live table or value file.
    pub fn keyspace_of(&self, file: &Path) -> Option<&str> {
        let table =
            self.tables.iter().find(|table| table.info.path.file_name() == file.file_name());
        Some(&table.or_else(|| Some(self.users_of(file).next()?.0))?.keyspace)
    }

    /// The tables that point into a value file, and what each uses of it.
    pub fn users_of(&self, file: &Path) -> impl Iterator<Item = (&TableSummary, &ValueFileInfo)> {
        let name = file.file_name().map(ToOwned::to_owned);
        self.tables.iter().filter_map(move |table| {
            let mut used = table.info.value_files.iter();
            Some((table, used.find(|used| used.path.file_name() == name.as_deref())?))
        })
    }
}
