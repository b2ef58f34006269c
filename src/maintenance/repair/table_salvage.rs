//! Copies what can be read of one table, and of the large values that it points to.

use std::collections::HashMap;
use std::sync::Arc;

use super::sources::SourceTable;
use crate::base::entry::Entry;
use crate::base::error::Result;
use crate::base::key::{End, KeyRange};
use crate::blob::{ValueFile, ValueFileUse, ValuePointer};
use crate::storage::names::FileName;
use crate::storage::{KeyspaceStorage, StoreId};
use crate::table::{LostRange, TableReader, salvage_without_index};
use crate::tree::{LiveTable, RunWriter};
use crate::version::open::open_file;

pub struct SalvagedTable {
    /// The copy.
    pub tables: Vec<Arc<LiveTable>>,
    /// Where entries could not be read, so that older ones may show.
    pub lost_entries: Vec<LostRange>,
    /// The keys whose large values could not be read. The copy has tombstones for them.
    pub lost_values: Vec<LostRange>,
}

/// Copies `source` from the store in `old` to `writer`. It fails only if the copy cannot be written.
pub fn salvage_table(
    old: &Arc<KeyspaceStorage>,
    store_id: Option<StoreId>,
    source: &SourceTable,
    mut writer: RunWriter,
) -> Result<SalvagedTable> {
    let name = FileName::Table(source.number);
    let salt = store_id.map(|id| id.salt(source.number));
    let reader = open_table(old, name, salt);

    let mut values = OldValueFiles { old, store_id, files: HashMap::new() };
    if let Ok(reader) = &reader {
        let deletions = reader.range_deletions().iter();
        writer = writer.with_deletions(deletions.map(|range| range.intersection(&source.range)));
        for used in reader.value_files().unwrap_or_default() {
            values.files.insert(used.number, ValueFile::new(old, &used));
        }
    }

    let mut copier = Copier { range: &source.range, writer, values, lost_values: Vec::new() };
    let mut lost_entries = match reader {
        Ok(reader) => reader.salvage(|entry| copier.copy(entry))?,
        Err(cause) => {
            if let (Ok(file), Some(salt)) = (open_file(old, name), salt) {
                salvage_without_index(&file, salt, |entry| copier.copy(entry))?;
            }
            vec![LostRange { keys: KeyRange::ALL, cause }]
        }
    };
    for lost in &mut lost_entries {
        lost.keys = lost.keys.intersection(&source.range);
    }

    let tables = copier.writer.finish(&End::Open)?;
    Ok(SalvagedTable { tables, lost_entries, lost_values: copier.lost_values })
}

fn open_table(
    old: &Arc<KeyspaceStorage>,
    name: FileName,
    salt: Option<u32>,
) -> Result<TableReader> {
    let reader = TableReader::open(open_file(old, name)?)?;
    if let Some(salt) = salt {
        reader.require_salt(salt)?;
    }
    Ok(reader)
}

struct Copier<'a> {
    range: &'a KeyRange,
    writer: RunWriter,
    values: OldValueFiles<'a>,
    lost_values: Vec<LostRange>,
}

impl Copier<'_> {
    fn copy(&mut self, entry: Entry<'_>) -> Result<()> {
        // Only a forged checksum can bring a key out of order this far.
        let is_out_of_order = self.writer.check(entry.key, &[]).is_err();
        if !self.range.contains(entry.key) || is_out_of_order {
            return Ok(());
        }
        if !entry.kind.is_pointer() {
            return self.writer.add(entry);
        }

        let path = self.values.old.path();
        let moved =
            match ValuePointer::resolve(entry.body(), |number| self.values.get(number), path) {
                Ok((pointer, file)) => self.writer.add_moved(entry, file, pointer)?,
                Err(error) => Err(error),
            };
        if let Err(cause) = moved {
            let keys = KeyRange::from_bounds::<&[u8]>(&(entry.key..=entry.key));
            self.lost_values.push(LostRange { keys, cause });
            // The key had better be missing than go back to an older value.
            self.writer.add(Entry::tombstone(entry.key))?;
        }
        Ok(())
    }
}

/// The files that one table points into.
struct OldValueFiles<'a> {
    old: &'a Arc<KeyspaceStorage>,
    store_id: Option<StoreId>,
    files: HashMap<u64, ValueFile>,
}

impl OldValueFiles<'_> {
    fn get(&mut self, number: u64) -> Option<&ValueFile> {
        // A table that has lost its metadata block has lost its list of files too.
        if !self.files.contains_key(&number) {
            let salt = self.store_id?.salt(number);
            let file_bytes = match open_file(self.old, FileName::Values(number)) {
                Ok(file) => file.size,
                Err(_) => 0,
            };
            let used = ValueFileUse { number, salt, file_bytes, used_bytes: 0 };
            self.files.insert(number, ValueFile::new(self.old, &used));
        }
        self.files.get(&number)
    }
}
