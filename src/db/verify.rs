//! Checks every byte of a store.

use std::path::Path;
use std::sync::Arc;

use super::listing::Listing;
use super::survey::Survey;
use super::{Db, Options};
use crate::batch::Write;
use crate::encoding::Decoder;
use crate::error::{Error, Result};
use crate::table::Storage;
use crate::tree::Directory;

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
}

impl Db {
    /// Reads the whole store afresh from disk, and checks every checksum, the order of the keys,
    /// the manifest against the files, and every key against its table's filter.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// assert!(db.verify()?.damage.is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn verify(&self) -> Result<Verification> {
        let Directory { storage, path, .. } = &*self.core.tree.dir;
        let (_kept_tables, survey) = self.core.tree.with_manifest_held(|| survey(storage, path));
        check(storage, path, survey)
    }
}

impl Options {
    /// Checks the store in `dir` as [`Db::verify`] does, even if it is too damaged to open.
    /// It writes nothing, and works beside a writer.
    pub fn verify(&self, dir: impl AsRef<Path>) -> Result<Verification> {
        self.validate()?;
        let (storage, path) = (self.storage(), dir.as_ref());
        check(&storage, path, survey(&storage, path))
    }
}

fn survey(storage: &Arc<Storage>, path: &Path) -> Result<Survey> {
    Listing::read(&*storage.fs, path)?.require_store(&*storage.fs)?;
    Survey::take(storage, path)
}

fn check(storage: &Arc<Storage>, path: &Path, survey: Result<Survey>) -> Result<Verification> {
    let mut found = Verification::default();
    let Survey { manifest, tables, logs } = match survey {
        Err(damage @ Error::Damaged { .. }) => {
            return Ok(Verification { damage: vec![damage], ..found });
        }
        survey => survey?,
    };
    let dir = Directory::new(storage.clone(), path, manifest.store_id, manifest.next_table);
    for (record, file) in manifest.tables().zip(tables) {
        match file.and_then(|file| record.open(&dir, file)) {
            Ok(table) => {
                found.damage.extend(table.reader.check());
                found.tables += 1;
                found.entries += table.entries();
            }
            Err(error) => found.damage.push(error),
        }
    }
    let replayed = logs.and_then(|logs| {
        logs.replay(|batch| {
            let mut input = Decoder::new(batch);
            while !input.is_empty() {
                Write::decode(&mut input)?;
            }
            Ok(())
        })
    });
    found.damage.extend(replayed.err());
    // These say that the check could not be made, and nothing against the store.
    let is_no_verdict =
        |error: &&Error| matches!(error, Error::Stale { .. } | Error::NewerFormat { .. });
    found.damage.iter().find(is_no_verdict).cloned().map_or(Ok(found), Err)
}
