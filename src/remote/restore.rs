//! Making a store from a backup.

use std::path::Path;

use super::catalog::Backup;
use super::handle::{Progress, Remote};
use super::inventory::Inventory;
use super::piece::PIECES_AT_ONCE;
use super::runtime::ahead;
use crate::error::Result;
use crate::fs::{Dir, RealFs};
use crate::layout::fill_new_directory;
use crate::names::Name;

/// Files are hidden until all have arrived, so a directory in which a restore was killed counts
/// as empty, and never as a store to repair.
const HIDDEN: &str = ".restoring-";

impl Remote {
    /// Makes `dir`, which must be missing or empty, the store that a backup holds, durably. Every
    /// byte is checked against its hash, and a failure leaves no file behind.
    pub fn restore(&self, id: Option<u64>, dir: impl AsRef<Path>) -> Result<Backup> {
        let (backup, path) = (self.find(id)?, dir.as_ref());
        let is_new = !path.exists();
        let restored = self.with_files(&backup, |inventory| {
            fill_new_directory(&RealFs, path, None, |storage| {
                let dir = &storage.dir;
                remove_hidden(dir)?;
                let fetched = self.fetch_hidden(&inventory, dir, backup.bytes);
                fetched.and_then(|()| reveal(&inventory, dir)).inspect_err(|_| {
                    let _ = remove_hidden(dir);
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
    let reveal = |name: Name| dir.rename(hidden(name), name.text());
    let names = inventory.files.iter().map(|file| file.name);
    names.filter(|&name| name != Name::Manifest).try_for_each(reveal)?;
    dir.sync()?;
    reveal(Name::Manifest)?;
    dir.sync()
}

fn hidden(name: Name) -> String {
    format!("{HIDDEN}{}", name.text())
}

fn remove_hidden(dir: &Dir) -> Result<()> {
    let names = dir.list()?.into_iter();
    names
        .filter(|name| name.as_encoded_bytes().starts_with(HIDDEN.as_bytes()))
        .try_for_each(|name| dir.remove(name))
}
