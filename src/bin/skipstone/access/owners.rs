//! Which keyspace a file of a store belongs to.

use std::path::Path;

use skipstone::TableSummary;
use skipstone::table::ValueFileInfo;

use super::open;

/// A store's live tables, which tell whose each file is.
pub struct FileOwners {
    tables: Vec<TableSummary>,
}

impl FileOwners {
    /// `None` if `dir` holds no store that opens.
    pub fn of_store(dir: &Path) -> Option<Self> {
        let db = open::read_only(dir).ok()?;
        Some(Self { tables: db.tables() })
    }

    /// For the store in the directory that `file` is in.
    pub fn beside(file: &Path) -> Option<Self> {
        let file = std::path::absolute(file).ok()?;
        Self::of_store(file.parent()?)
    }

    /// The keyspace of a live table or value file.
    pub fn keyspace_of(&self, file: &Path) -> Option<&str> {
        for table in &self.tables {
            if table.info.path.file_name() == file.file_name() {
                return Some(&table.keyspace);
            }
        }

        let (user, _) = self.users_of(file).next()?;
        Some(&user.keyspace)
    }

    /// The tables that point into a value file, and what each uses of it.
    pub fn users_of(&self, file: &Path) -> impl Iterator<Item = (&TableSummary, &ValueFileInfo)> {
        let mut users = Vec::new();
        for table in &self.tables {
            let mut value_files = table.info.value_files.iter();
            if let Some(used) = value_files.find(|used| used.path.file_name() == file.file_name()) {
                users.push((table, used));
            }
        }
        users.into_iter()
    }
}
