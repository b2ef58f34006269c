//! Decides whether a file must be read and hashed to learn its pieces.

use std::collections::HashMap;

use super::capture::CapturedFile;
use crate::base::error::Result;
use crate::remote::client::Client;
use crate::remote::format::{Head, Inventory, Piece};
use crate::storage::FileId;
use crate::storage::names::FileName;

/// The files that earlier backups list with an id, and those that earlier attempts at this backup
/// have hashed.
///
/// A name stands for the same bytes only within one directory. An earlier backup may be of another
/// copy of the store, so a file that it lists without an id is no help.
#[derive(Default)]
pub struct KnownFiles {
    pieces: HashMap<FileKey, Vec<Piece>>,
}

#[derive(PartialEq, Eq, Hash)]
struct FileKey {
    name: FileName,
    id: Option<FileId>,
    bytes: u64,
}

impl FileKey {
    fn of(file: &CapturedFile<'_>) -> Self {
        Self { name: file.name, id: file.id, bytes: file.bytes() }
    }
}

impl KnownFiles {
    /// The pieces that `file` is cut into, whether or not the service has them. Empty if the file
    /// must be hashed.
    pub fn pieces_of(&self, file: &CapturedFile<'_>) -> &[Piece] {
        self.pieces.get(&FileKey::of(file)).map_or(&[], Vec::as_slice)
    }

    pub fn remember(&mut self, file: &CapturedFile<'_>, pieces: &[Piece]) {
        if file.is_in_store {
            self.pieces.insert(FileKey::of(file), pieces.to_vec());
        }
    }

    /// Looks for `files` in the backups, newest first. `latest` is the latest one's inventory, if
    /// that can be read.
    ///
    /// It is rare that an older one is needed: the store was restored from it, or another copy of
    /// the store has been backed up since.
    pub fn learn_from_backups(
        &mut self,
        client: &Client,
        head: &Head,
        latest: Option<&Inventory>,
        files: &[CapturedFile<'_>],
    ) -> Result<()> {
        if let Some(latest) = latest {
            self.learn(latest);
            if self.unknown_files_are_newer_than(latest, files) {
                return Ok(());
            }
        }

        for backup in head.catalog.backups.iter().rev().skip(1) {
            // A prune may delete its pieces, so they would have to be read and sent again anyway.
            if backup.inventory.generation < head.generation() {
                continue;
            }
            let Some(inventory) = Inventory::fetch_if_readable(client, backup.inventory)? else {
                continue;
            };
            self.learn(&inventory);
            if self.unknown_files_are_newer_than(&inventory, files) {
                break;
            }
        }
        Ok(())
    }

    fn learn(&mut self, inventory: &Inventory) {
        for file in inventory.files.iter().filter(|file| file.id.is_some()) {
            let key = FileKey { name: file.name, id: file.id, bytes: file.bytes() };
            self.pieces.entry(key).or_insert_with(|| file.pieces.clone());
        }
    }

    /// A store numbers its files in ascending order. So this keeps a new file from being looked for
    /// in every backup. Between copies of a store it can be wrong, and then a file is hashed.
    fn unknown_files_are_newer_than(
        &self,
        inventory: &Inventory,
        files: &[CapturedFile<'_>],
    ) -> bool {
        let listed = inventory.files.iter().filter(|file| file.id.is_some());
        let highest = listed.map(|file| number_of(file.name)).max().unwrap_or(0);

        let mut unknown =
            files.iter().filter(|file| file.id.is_some() && self.pieces_of(file).is_empty());
        unknown.all(|file| number_of(file.name) > highest)
    }
}

fn number_of(name: FileName) -> u64 {
    match name {
        FileName::Table(number) | FileName::Values(number) => number,
        _ => 0,
    }
}
