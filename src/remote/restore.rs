//! Making a store from a backup.

use std::path::Path;

use super::catalog::Backup;
use super::handle::{Progress, Remote};
use super::inventory::Inventory;
use super::piece::PIECES_AT_ONCE;
use super::runtime::ahead;
use crate::base::error::Result;
use crate::fs::{Dir, Pool, RealFs};
use crate::layout::{Listing, RESTORING, fill_new_directory};
use crate::storage::names::FileName;

impl Remote {
    /// Makes `dir`, which must be missing or empty, the store that a backup holds, durably. Every
    /// byte is checked against its hash, and a failure leaves no file behind. What a killed
    /// restore leaves is no store, and the next one replaces it.
    pub fn restore(&self, id: Option<u64>, dir: impl AsRef<Path>) -> Result<Backup> {
        let (backup, path) = (self.find(id)?, dir.as_ref());
        let is_new = !path.exists();
        let restored = self.with_files(&backup, |inventory| {
            if let Ok(dir) = Dir::hold(&RealFs, path, Pool::new(1))
                && Listing::read(&dir)?.is_unfinished_restore()
            {
                dir.lock(FileName::Lock.text()).and_then(|_lock| remove_unfinished(&dir))?;
            }
            fill_new_directory(&RealFs, path, None, |storage| {
                let dir = storage.dir();
                let fetched = self.fetch_hidden(&inventory, dir, backup.bytes);
                fetched.and_then(|()| reveal(&inventory, dir)).inspect_err(|_| {
                    let _ = remove_unfinished(dir);
                })
            })
        });
        if restored.is_err() && is_new {
            let _ = std::fs::remove_dir(path);
        }
        restored.map(|()| backup)
    }

    fn fetch_hidden(&self, inventory: &Inventory, dir: &Dir, total_bytes: u64) -> Result<()> {
        let mut fetches =
            ahead(PIECES_AT_ONCE, inventory.pieces().map(|piece| piece.fetch(&self.client)));
        let mut progress = Progress { done_bytes: 0, total_bytes };
        (self.report)(progress);
        for file in &inventory.files {
            let (output, start) = (dir.create(hidden(file.name))?, progress.done_bytes);
            for finish in fetches.by_ref().take(file.pieces.len()) {
                let content = finish()?;
                output.write_at(&content, progress.done_bytes - start)?;
                progress.done_bytes += content.len() as u64;
                (self.report)(progress);
            }
            output.sync()?;
        }
        Ok(())
    }
}

/// The manifest comes last, once the names that it depends on are safe.
fn reveal(inventory: &Inventory, dir: &Dir) -> Result<()> {
    let reveal = |name: FileName| dir.rename(hidden(name), name.text());
    let names = inventory.files.iter().map(|file| file.name);
    dir.sync()?;
    names.filter(|&name| name != FileName::Manifest).try_for_each(reveal)?;
    dir.sync()?;
    reveal(FileName::Manifest)?;
    dir.sync()
}

fn hidden(name: FileName) -> String {
    format!("{RESTORING}{}", name.text())
}

/// The hidden files go last, since they tell the others from a store that has lost its manifest.
fn remove_unfinished(dir: &Dir) -> Result<()> {
    let listing = Listing::read(dir)?;
    if !listing.is_unfinished_restore() {
        return Ok(());
    }
    let mut revealed = listing.names.iter().filter(|&&name| name != FileName::Lock);
    revealed.try_for_each(|name| dir.remove(name.text()))?;
    dir.sync()?;
    listing.restoring.iter().try_for_each(|name| dir.remove(name))
}
