//! Reading and checking a backup where it lies.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use super::catalog::Backup;
use super::files::Files;
use super::handle::Remote;
use super::piece::Piece;
use crate::base::error::{Error, Result};
use crate::db::{Db, Options};
use crate::maintenance::Verification;

/// A reader that can move on to later backups.
///
/// It keeps each table's index and filter as they were fetched, beside the store's own copy, so
/// that moving on fetches only those of new tables.
pub struct Follower {
    remote: Remote,
    options: Options,
    backup: Backup,
    files: Arc<Files>,
    db: Db,
}

impl Remote {
    /// Opens a backup as a read-only store, and fetches only its indexes and filters.
    ///
    /// An absent key then takes no request, but for false positives. A present one takes one, or
    /// two if its value is large. Once the backup is pruned, reads may fail with [`Error::Stale`].
    pub fn open(&self, id: Option<u64>, options: &Options) -> Result<Db> {
        let remote = self.with_own_counters();
        let (files, db) = remote.load(&remote.find(id)?, options, None)?;
        files.drop_tails();
        Ok(db)
    }

    /// Opens the latest backup as [`open`](Self::open) does, for a reader that will move on.
    pub fn follow(&self, options: &Options) -> Result<Follower> {
        let remote = self.with_own_counters();
        let backup = remote.find(None)?;
        let (files, db) = remote.load(&backup, options, None)?;
        Ok(Follower { remote, options: options.clone(), backup, files, db })
    }

    /// Checks a backup as [`Options::verify`] checks a directory, which fetches all of it.
    pub fn verify(&self, id: Option<u64>, options: &Options) -> Result<Verification> {
        options.validate()?;
        let backup = self.find(id)?;
        let checked = self.with_files(&backup, |inventory| {
            let stored: HashSet<_> = Piece::list(&self.client)?.into_iter().collect();
            let lost = inventory.pieces().filter(|piece| !stored.contains(piece));
            let lost: Vec<_> = lost.map(|piece| self.client.path_of(&piece.name())).collect();
            match lost.first() {
                None => {
                    options.verify_in(Files::fetch(&self.client, backup.id, inventory, None)?.dir())
                }
                Some(path) if !self.backups()?.contains(&backup) => Err(Error::stale(path.clone())),
                Some(_) => {
                    let reason = "the object is missing, or has the wrong size";
                    let damage = lost.iter().map(|path| Error::damaged(path, 0, reason)).collect();
                    Ok(Verification { damage, ..Verification::default() })
                }
            }
        });
        let found = match checked {
            Err(damage @ Error::Damaged { .. }) => {
                Verification { damage: vec![damage], ..Verification::default() }
            }
            checked => checked?,
        };
        // A request that failed says nothing against the backup.
        let failure = found.damage.iter().find(|error| matches!(error, Error::Io { .. }));
        failure.cloned().map_or(Ok(found), Err)
    }

    fn with_own_counters(&self) -> Self {
        Self { client: self.client.with_own_counters(), ..self.clone() }
    }

    fn load(
        &self,
        backup: &Backup,
        options: &Options,
        earlier: Option<&Files>,
    ) -> Result<(Arc<Files>, Db)> {
        options.validate()?;
        self.with_files(backup, |inventory| {
            let files = Files::fetch(&self.client, backup.id, inventory, earlier)?;
            Ok((files.clone(), options.open_to_read(files.dir())?))
        })
    }
}

impl Follower {
    /// The store as the present backup has it. A clone stays with that backup.
    pub fn db(&self) -> &Db {
        &self.db
    }

    /// The backup that is being read.
    pub fn backup(&self) -> &Backup {
        &self.backup
    }

    /// Moves on to the latest backup, and says whether that is another. After a failure it stays
    /// where it was. The counts of requests and their bytes carry on; the others and the block
    /// cache start afresh.
    pub fn advance(&mut self) -> Result<bool> {
        let latest = self.remote.find(None)?;
        if latest == self.backup {
            return Ok(false);
        }
        (self.files, self.db) = self.remote.load(&latest, &self.options, Some(&self.files))?;
        self.backup = latest;
        Ok(true)
    }
}

impl fmt::Debug for Follower {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Follower").field("db", &self.db).finish_non_exhaustive()
    }
}
