//! Reading and verifying a backup where it lies.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use super::files::BackupFiles;
use super::stale::with_inventory;
use crate::base::error::{Error, Result};
use crate::db::{Db, Options};
use crate::maintenance::Verification;
use crate::remote::format::{Backup, Inventory, Piece};
use crate::remote::handle::Remote;

/// A reader that can move on to later backups.
///
/// It keeps each table's index and filter as they were fetched, beside the store's own copy, so
/// that moving on fetches only those of new tables.
pub struct Follower {
    remote: Remote,
    options: Options,
    opened: OpenBackup,
}

struct OpenBackup {
    backup: Backup,
    files: Arc<BackupFiles>,
    db: Db,
}

impl Remote {
    /// Opens a backup as a read-only store, and fetches only its indexes and filters.
    ///
    /// An absent key then takes no request, but for false positives. A present one takes one, or
    /// two if its value is large. Once the backup is pruned, reads may fail with [`Error::Stale`].
    pub fn open(&self, id: Option<u64>, options: &Options) -> Result<Db> {
        let remote = self.with_own_counters();
        let opened = remote.open_backup(remote.find(id)?, options, None)?;
        opened.files.drop_tails();
        Ok(opened.db)
    }

    /// Opens the latest backup as [`open`](Self::open) does, for a reader that will move on.
    pub fn follow(&self, options: &Options) -> Result<Follower> {
        let remote = self.with_own_counters();
        let opened = remote.open_backup(remote.find(None)?, options, None)?;
        Ok(Follower { remote, options: options.clone(), opened })
    }

    /// Checks a backup as [`Options::verify`] checks a directory, which fetches all of it.
    pub fn verify(&self, id: Option<u64>, options: &Options) -> Result<Verification> {
        options.validate()?;
        let backup = self.find(id)?;
        let outcome = with_inventory(self, &backup, |inventory| {
            self.verify_files(&backup, inventory, options)
        });
        let verification = match outcome {
            Err(damage @ Error::Damaged { .. }) => with_damage(vec![damage]),
            outcome => outcome?,
        };

        // A request that failed says nothing against the backup.
        match verification.damage.iter().find(|error| matches!(error, Error::Io { .. })) {
            Some(failure) => Err(failure.clone()),
            None => Ok(verification),
        }
    }

    fn verify_files(
        &self,
        backup: &Backup,
        inventory: Inventory,
        options: &Options,
    ) -> Result<Verification> {
        let stored: HashSet<_> = Piece::list(&self.client)?.into_iter().collect();
        let lost = inventory.pieces().filter(|piece| !stored.contains(piece));
        let lost: Vec<_> = lost.map(|piece| self.client.path_of(&piece.name())).collect();

        let Some(first_lost) = lost.first() else {
            let files = BackupFiles::fetch(&self.client, backup.id, inventory, None)?;
            return options.verify_in(files.dir());
        };
        if !self.still_lists(backup)? {
            return Err(Error::stale(first_lost.clone()));
        }
        let reason = "the object is missing, or has the wrong size";
        Ok(with_damage(lost.iter().map(|path| Error::damaged(path, 0, reason)).collect()))
    }

    fn open_backup(
        &self,
        backup: Backup,
        options: &Options,
        earlier: Option<&BackupFiles>,
    ) -> Result<OpenBackup> {
        options.validate()?;
        with_inventory(self, &backup, |inventory| {
            let files = BackupFiles::fetch(&self.client, backup.id, inventory, earlier)?;
            let db = options.open_to_read(files.dir())?;
            Ok(OpenBackup { backup: backup.clone(), files, db })
        })
    }
}

fn with_damage(damage: Vec<Error>) -> Verification {
    Verification { damage, ..Verification::default() }
}

impl Follower {
    /// The store as the present backup has it. A clone stays with that backup.
    pub fn db(&self) -> &Db {
        &self.opened.db
    }

    /// The backup that is being read.
    pub fn backup(&self) -> &Backup {
        &self.opened.backup
    }

    /// Moves on to the latest backup, and says whether that is another. After a failure it stays
    /// where it was. The counts of requests and their bytes carry on; the others and the block
    /// cache start afresh.
    pub fn advance(&mut self) -> Result<bool> {
        let latest = self.remote.find(None)?;
        if latest == self.opened.backup {
            return Ok(false);
        }
        self.opened = self.remote.open_backup(latest, &self.options, Some(&self.opened.files))?;
        Ok(true)
    }
}

impl fmt::Debug for Follower {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Follower").field("db", self.db()).finish_non_exhaustive()
    }
}
