//! Making a store from a backup. Its files have hidden names until all have arrived.

use std::path::Path;

use super::stale::with_inventory;
use crate::base::error::Result;
use crate::fs::{Dir, Pool, RealFs};
use crate::remote::client::start_ahead;
use crate::remote::format::piece::PIECES_AT_ONCE;
use crate::remote::format::{Backup, Inventory};
use crate::remote::handle::{Progress, Remote};
use crate::storage::names::FileName;
use crate::version::open::{Listing, RESTORING, fill_new_directory};

impl Remote {
    /// Makes `dir`, which must be missing or empty, the store that a backup holds, durably. Every
    /// byte is checked against its hash, and a failure leaves no file behind. What a killed
    /// restore leaves is no store, and the next one replaces it.
    pub fn restore(&self, id: Option<u64>, dir: impl AsRef<Path>) -> Result<Backup> {
        let path = dir.as_ref();
        let backup = self.find(id)?;
        let is_new = !path.exists();

        let outcome = with_inventory(self, &backup, |inventory| {
            clear_killed_restore(path)?;
            fill_new_directory(&RealFs, path, None, |storage| {
                self.fill(storage.dir(), &inventory, backup.bytes)
            })
        });
        if outcome.is_err() && is_new {
            let _ = std::fs::remove_dir(path);
        }
        outcome?;
        Ok(backup)
    }

    fn fill(&self, dir: &Dir, inventory: &Inventory, total_bytes: u64) -> Result<()> {
        let outcome =
            self.fetch_hidden(dir, inventory, total_bytes).and_then(|()| reveal(dir, inventory));
        if outcome.is_err() {
            // The first failure is the one to report.
            let _ = remove_unfinished(dir);
        }
        outcome
    }

    fn fetch_hidden(&self, dir: &Dir, inventory: &Inventory, total_bytes: u64) -> Result<()> {
        let fetches = inventory.pieces().map(|piece| piece.fetch(&self.client));
        let mut fetches = start_ahead(PIECES_AT_ONCE, fetches);
        let mut progress = Progress { done_bytes: 0, total_bytes };
        self.report(progress);

        for file in &inventory.files {
            let output = dir.create(hidden_name(file.name))?;
            let mut offset = 0;
            for fetching in fetches.by_ref().take(file.pieces.len()) {
                let content = fetching.wait()?;
                output.write_at(&content, offset)?;
                offset += content.len() as u64;
                progress.done_bytes += content.len() as u64;
                self.report(progress);
            }
            output.sync()?;
        }
        Ok(())
    }
}

/// Gives the files their names. The manifest comes last, once the names that it needs are safe.
fn reveal(dir: &Dir, inventory: &Inventory) -> Result<()> {
    dir.sync()?;
    for file in &inventory.files {
        if file.name != FileName::Manifest {
            dir.rename(hidden_name(file.name), file.name.text())?;
        }
    }
    dir.sync()?;
    dir.rename(hidden_name(FileName::Manifest), FileName::Manifest.text())?;
    dir.sync()
}

fn hidden_name(name: FileName) -> String {
    format!("{RESTORING}{}", name.text())
}

fn clear_killed_restore(path: &Path) -> Result<()> {
    let Ok(dir) = Dir::hold(&RealFs, path, Pool::new(1)) else { return Ok(()) };
    if Listing::read(&dir)?.is_unfinished_restore() {
        // A restore that still runs holds the lock.
        let _lock = dir.lock(FileName::Lock.text())?;
        remove_unfinished(&dir)?;
    }
    Ok(())
}

/// The hidden files go last, since they tell the others from a store that has lost its manifest.
fn remove_unfinished(dir: &Dir) -> Result<()> {
    let listing = Listing::read(dir)?;
    if !listing.is_unfinished_restore() {
        return Ok(());
    }
    for &name in &listing.names {
        if name != FileName::Lock {
            dir.remove(name.text())?;
        }
    }
    dir.sync()?;
    for name in &listing.restoring {
        dir.remove(name)?;
    }
    Ok(())
}
