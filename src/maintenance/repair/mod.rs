//! Copies all that can be read of a damaged store into a new one.

mod copy;
mod order;
mod report;
mod sources;

use std::path::{Component, Path, PathBuf};

use crate::base::error::{During, Error, Result};
use crate::compaction::full_table_bytes;
use crate::db::Options;
use crate::fs::Fs;
use crate::layout::{self, Listing};
use crate::storage::StoreDir;
use crate::storage::names::FileName;
use crate::version::Manifest;
use copy::Repair;
use sources::Sources;

pub use report::{Loss, Salvage};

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
        let (fs, path, new_path) = (&*self.fs, dir.as_ref(), new_dir.as_ref());
        if plain_path(fs, new_path)?.starts_with(plain_path(fs, path)?) {
            return Err(Error::invalid("the new store must lie outside the damaged one"));
        }
        let old = self.storage(layout::hold_store(fs, path, self.pool())?);
        let listing = Listing::read(old.dir())?;
        let manifest = match listing.require_store().and_then(|()| Manifest::read(old.dir())) {
            Err(error) if matches!(error, Error::NotAStore { .. }) || !copy::is_loss(&error) => {
                return Err(error);
            }
            manifest => manifest,
        };
        let settings = self.settings(manifest.as_ref().ok());
        let sources = match &manifest {
            Ok(manifest) => Sources::listed_in(manifest, settings),
            Err(_) => Sources::found_in(&old, &listing, settings),
        };
        let owner =
            old.dir().owner_of(FileName::Manifest.text()).or_else(|| old.dir().owner_of("."));
        layout::fill_new_directory(fs, new_path, owner, |storage| {
            let new = StoreDir::new(storage, layout::random_store_id(), 1);
            let mut repair =
                Repair::new(&old, &new, &sources, full_table_bytes(self.config().memtable_bytes));
            repair.copy_tables()?;
            repair.copy_logs(&listing)?;
            // Without the manifest, nothing says whether a table is missing or is a dead leftover.
            manifest.map(drop).or_else(|cause| repair.lose_everywhere(&cause))?;
            let (version, salvage) = repair.finish();
            layout::complete_store(&new, &version).map(|()| salvage)
        })
    }
}

/// An absolute path with no `..` in it.
fn plain_path(fs: &dyn Fs, path: &Path) -> Result<PathBuf> {
    let mut plain = PathBuf::new();
    for part in fs.absolute(path).during("open", path)?.components() {
        match part {
            Component::ParentDir => _ = plain.pop(),
            part => plain.push(part),
        }
    }
    Ok(plain)
}
