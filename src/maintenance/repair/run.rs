//! A repair from its start to its end.

use std::path::{Component, Path, PathBuf};

use super::copy::{Repair, is_loss};
use super::report::Salvage;
use super::sources::Sources;
use crate::base::error::{During, Error, Result};
use crate::compaction::full_table_bytes;
use crate::db::Options;
use crate::fs::Fs;
use crate::storage::names::FileName;
use crate::storage::{StoreDir, StoreId};
use crate::version::Manifest;
use crate::version::open::{Listing, complete_store, fill_new_directory, hold_store};

impl Options {
    /// Copies all that can be read of the store in `dir` into a new store in `new_dir`, which
    /// must be missing or empty. Nothing in `dir` is touched, and no writer should have it open.
    ///
    /// ```
    /// # let (dir, new_dir) = (tempfile::tempdir()?, tempfile::tempdir()?);
    /// # skipstone::Db::open(&dir)?.put("key", "value")?;
    /// let salvage = skipstone::Options::default().repair(&dir, &new_dir)?;
    /// for loss in &salvage.losses {
    ///     eprintln!("{:?} to {:?}: {}", loss.start, loss.end, loss.cause);
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn repair(&self, dir: impl AsRef<Path>, new_dir: impl AsRef<Path>) -> Result<Salvage> {
        self.validate()?;
        let fs = &*self.fs;
        let path = dir.as_ref();
        let new_path = new_dir.as_ref();
        if plain_path(fs, new_path)?.starts_with(plain_path(fs, path)?) {
            return Err(Error::invalid("the new store must lie outside the damaged one"));
        }

        let old = self.storage(hold_store(fs, path, self.pool())?);
        let listing = Listing::read(old.dir())?;
        let manifest = read_manifest(&listing);
        let sources = match &manifest {
            Ok(manifest) => Sources::listed_in(manifest, self),
            Err(error) if is_loss(error) && !matches!(error, Error::NotAStore { .. }) => {
                Sources::found_in(&old, &listing, self)
            }
            Err(error) => return Err(error.clone()),
        };

        let owner =
            old.dir().owner_of(FileName::Manifest.text()).or_else(|| old.dir().owner_of("."));
        let table_bytes = full_table_bytes(self.config().memtable_bytes);
        fill_new_directory(fs, new_path, owner, |storage| {
            let new = StoreDir::new(storage, StoreId::random(), 1);
            let mut repair = Repair::new(&old, &new, &sources, table_bytes);
            repair.copy_tables()?;
            repair.copy_logs(&listing)?;
            if let Err(cause) = &manifest {
                // Nothing else says whether a table is missing, or is a dead leftover.
                repair.lose_everywhere(cause)?;
            }

            let (version, salvage) = repair.finish();
            complete_store(&new, &version)?;
            Ok(salvage)
        })
    }
}

fn read_manifest(listing: &Listing<'_>) -> Result<Manifest> {
    listing.require_store()?;
    Manifest::read(listing.dir)
}

/// An absolute path with no `..` in it.
fn plain_path(fs: &dyn Fs, path: &Path) -> Result<PathBuf> {
    let mut plain = PathBuf::new();
    for part in fs.absolute(path).during("open", path)?.components() {
        if part == Component::ParentDir {
            plain.pop();
        } else {
            plain.push(part);
        }
    }
    Ok(plain)
}
