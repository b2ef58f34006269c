//! Writes a single table under a temporary name, and renames it when it is whole.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::options::TableOptions;
use crate::base::entry::Entry;
use crate::base::error::{Error, Result};
use crate::fs::{Dir, RealFs};
use crate::table::filter::builder::FilterBits;
use crate::table::format::properties::Placement;
use crate::table::write::builder::TableBuilder;

/// A lone table belongs to no store, whose id could salt its checksums.
const NO_SALT: u32 = 0;

impl TableOptions {
    /// Starts a table that will take the place of any file at `path` once it is finished.
    pub fn create(&self, path: impl AsRef<Path>) -> Result<TableWriter> {
        self.filter.validate()?;
        let (dir, name) = Dir::of_file(&RealFs, path.as_ref())?;

        let temporary_name = temporary_name_for(&name);
        let file = dir.create(&temporary_name)?;
        Ok(TableWriter {
            builder: Ok(TableBuilder::create(file, NO_SALT, self.filter, self.compression)),
            filter_bits: FilterBits::exactly(self.filter.bits_per_key),
            dir,
            name,
            temporary_name,
        })
    }
}

/// A name that no other writer has, in this process or in another.
fn temporary_name_for(name: &OsStr) -> OsString {
    static WRITERS: AtomicU64 = AtomicU64::new(0);
    let writer_number = WRITERS.fetch_add(1, Relaxed);

    let mut temporary_name = name.to_owned();
    temporary_name.push(format!(".{}-{writer_number}.tmp", std::process::id()));
    temporary_name
}

/// Writes a table from keys in ascending order. Dropped unfinished, it leaves no file.
pub struct TableWriter {
    /// After a failed write this holds the failure, which every later call returns.
    builder: Result<TableBuilder>,
    filter_bits: FilterBits,
    dir: Dir,
    name: OsString,
    temporary_name: OsString,
}

impl TableWriter {
    /// Starts a table with the default [`TableOptions`].
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        TableOptions::default().create(path)
    }

    /// Adds an entry. A key that is not above the one before, or a key or value over its
    /// limit, is refused and changes nothing.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        let key = key.as_ref();
        let value = value.as_ref();
        let builder = match &mut self.builder {
            Ok(builder) => builder,
            Err(earlier_failure) => return Err(earlier_failure.clone()),
        };

        builder.validate_next(key, value)?;
        if let Err(error) = builder.add(Entry::value(key, value)) {
            self.builder = Err(error.clone());
            return Err(error);
        }
        Ok(())
    }

    /// Completes the table and gives it its name, so that it survives power loss.
    pub fn finish(mut self) -> Result<()> {
        let builder = std::mem::replace(&mut self.builder, Err(Error::Closed))?;
        builder.finish(&[], self.filter_bits, Placement::default())?;

        self.dir.rename(&self.temporary_name, &self.name)?;
        self.dir.sync()
    }
}

impl Drop for TableWriter {
    fn drop(&mut self) {
        // This fails if `finish` has renamed the file, which is as it should be.
        let _ = self.dir.remove(&self.temporary_name);
    }
}

impl fmt::Debug for TableWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TableWriter")
            .field("path", &self.dir.path_of(&self.name))
            .finish_non_exhaustive()
    }
}
