//! Checks every byte of a store.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use crate::base::error::{Error, Result};
use crate::base::writes::Writes;
use crate::blob::ValuePointer;
use crate::db::{Db, Options};
use crate::fs::Dir;
use crate::layout::{Listing, LiveFiles, hold_store};
use crate::scan::{Cursor, Scan};
use crate::storage::KeyspaceStorage;
use crate::tree::{Directory, KeyspaceRecord, LiveTable};

/// What a check of a store found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[must_use = "damage is listed here, and is no error of the check itself"]
pub struct Verification {
    /// All that is damaged, missing or unreadable. It is empty if the store is sound.
    pub damage: Vec<Error>,
    /// The tables that were read.
    pub tables: u64,
    /// The entries in those tables.
    pub entries: u64,
    /// The files of large values that were read.
    pub value_files: u64,
    /// The keyspaces, without the default one.
    pub keyspaces: u64,
}

impl Db {
    /// Reads the whole store afresh from disk, and checks every checksum, the order of the keys,
    /// the manifest against the files, every key against its table's filter, and every
    /// large value, in all keyspaces.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// assert!(db.verify()?.damage.is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn verify(&self) -> Result<Verification> {
        let (versions, storage) = (&self.engine().versions, &self.engine().versions.dir.storage);
        let (_kept_files, files) = versions.with_manifest_held(|| take_files(storage))?;
        check(storage, files)
    }
}

impl Options {
    /// Checks the store in `dir` as [`Db::verify`] does, even if it is too damaged to open.
    /// It writes nothing, and works beside a writer.
    pub fn verify(&self, dir: impl AsRef<Path>) -> Result<Verification> {
        self.validate()?;
        self.verify_in(hold_store(&*self.fs, dir.as_ref(), self.clone().read_only(true).pool())?)
    }

    pub(crate) fn verify_in(&self, dir: Dir) -> Result<Verification> {
        let storage = self.storage(dir);
        check(&storage, take_files(&storage))
    }
}

fn take_files(storage: &Arc<KeyspaceStorage>) -> Result<LiveFiles> {
    Listing::read(storage.dir())?.require_store()?;
    LiveFiles::take(storage)
}

fn check(storage: &Arc<KeyspaceStorage>, files: Result<LiveFiles>) -> Result<Verification> {
    let mut found = Verification::default();
    let LiveFiles { manifest, mut files, logs } = match files {
        Err(damage @ Error::Damaged { .. }) => {
            return Ok(Verification { damage: vec![damage], ..found });
        }
        files => files?,
    };
    let dir = Directory::new(storage.clone(), manifest.store_id, manifest.next_file);
    let mut value_files = ValueFiles::default();
    for tree in &manifest.trees {
        for table in tree.open_tables(&dir, storage, &mut files) {
            let Ok(table) = table.map_err(|error| found.damage.push(error)) else { continue };
            let damage = table.reader.find_damage();
            value_files.check(&table, damage.is_empty(), &mut found.damage);
            found
                .damage
                .extend(damage.into_iter().chain(check_keyspace(&table, &tree.keyspace).err()));
            (found.tables, found.entries) = (found.tables + 1, found.entries + table.entries());
        }
    }
    (found.value_files, found.keyspaces) =
        (value_files.seen.len() as u64, manifest.trees.len() as u64 - 1);
    let decode = |batch: &[u8]| Writes::new([batch, &[]]).try_for_each(|write| write.map(drop));
    found.damage.extend(logs.and_then(|logs| logs.replay(decode)).err());
    // These say that the check could not be made, and nothing against the store.
    let is_no_verdict = |error: &&Error| {
        matches!(error, Error::Stale { .. } | Error::NewerFormat { .. })
            || error.shortage().is_some()
    };
    found.damage.iter().find(is_no_verdict).cloned().map_or(Ok(found), Err)
}

fn check_keyspace(table: &LiveTable, keyspace: &KeyspaceRecord) -> Result<()> {
    match KeyspaceRecord::decode(&table.reader.properties().placement.keyspace) {
        Ok(record) if record.id == keyspace.id => Ok(()),
        _ => Err(Error::damaged(table.reader.path(), 0, "it is another keyspace's table")),
    }
}

#[derive(Default)]
struct ValueFiles {
    seen: HashSet<u64>,
    /// Those that are missing or are not what they should be, which says enough of their values.
    unsound: HashSet<u64>,
}

impl ValueFiles {
    /// Checks the files of `table` and, if it is sound itself, each value that it points to.
    fn check(&mut self, table: &LiveTable, is_sound: bool, damage: &mut Vec<Error>) {
        for file in table.values.iter().map(|(file, _)| &file.values) {
            if let Some(Err(error)) = self.seen.insert(file.number).then(|| file.check_frame()) {
                self.unsound.insert(file.number);
                damage.push(error);
            }
        }
        if is_sound && !table.values.is_empty() {
            let walked = self.check_values(table, damage);
            damage.extend(walked.err());
        }
    }

    fn check_values(&self, table: &LiveTable, damage: &mut Vec<Error>) -> Result<()> {
        let files: HashMap<_, _> =
            table.values.iter().map(|(file, _)| (file.values.number, &file.values)).collect();
        let mut cursor = table.cursor(Scan::BACKGROUND);
        let mut next = cursor.seek(Some(&[]))?;
        while let Some(entry) = next.and_then(|_| cursor.entry()) {
            if entry.kind.is_pointer() {
                let (pointer, file) = ValuePointer::resolve(
                    entry.body(),
                    |number| files.get(&number),
                    table.reader.path(),
                )?;
                if !self.unsound.contains(&file.number) {
                    damage.extend(file.stream(pointer, |_| Ok(()))?.err());
                }
            }
            next = cursor.advance()?;
        }
        Ok(())
    }
}
