//! Saying which backups are whole.

use super::checker::Checker;
use crate::base::error::{Error, Result};
use crate::remote::format::{Backup, Head, head};
use crate::remote::handle::Remote;

/// How closely [`Remote::check`] looks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CheckDepth {
    /// Finds objects that are missing or have the wrong size. It takes a listing, and one request
    /// for each backup.
    Listing,
    /// Also fetches each object once, and so finds those that are changed or archived.
    EveryByte,
}

/// What [`Remote::check`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checked {
    /// The backups, oldest first.
    pub backups: Vec<CheckedBackup>,
    /// The damaged catalogs that had to be passed over to find a whole one. The next backup
    /// supersedes them.
    pub catalog_damage: Vec<Error>,
}

/// What [`Remote::check`] found of one backup.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CheckedBackup {
    /// The backup.
    pub backup: Backup,
    /// An [`Error::Damaged`] for each object on which a restore would fail.
    pub damage: Vec<Error>,
}

impl Checked {
    /// Whether nothing is wrong with the catalog or with any backup.
    pub fn is_whole(&self) -> bool {
        self.catalog_damage.is_empty() && self.backups.iter().all(CheckedBackup::is_whole)
    }
}

impl CheckedBackup {
    /// Whether nothing is wrong with the backup.
    pub fn is_whole(&self) -> bool {
        self.damage.is_empty()
    }
}

impl Remote {
    /// Says which backups are whole, that is, hold what was sent. It changes nothing.
    ///
    /// Damage is part of the answer. An error means that there is no answer: a request has
    /// failed, there are no backups, or no catalog is whole.
    pub fn check(&self, depth: CheckDepth) -> Result<Checked> {
        let client = &self.client;
        let head = Head::read(client)?;
        if head.catalog.backups.is_empty() {
            return Err(head::no_backups(client));
        }

        let mut checker = Checker::new(client);
        checker.list_pieces()?;
        let mut backups = Vec::new();
        for backup in &head.catalog.backups {
            let findings = checker.check(backup, |_| depth == CheckDepth::EveryByte)?;
            backups.push(CheckedBackup { backup: backup.clone(), damage: findings.damage });
        }

        // A backup that has been pruned meanwhile is not damaged, but gone.
        if !backups.iter().all(CheckedBackup::is_whole) {
            let now = Head::read(client)?;
            backups.retain(|checked| now.lists(&checked.backup));
        }

        let mut catalog_damage = head.damage.clone();
        if let Err(with_consequence) = head.require_up_to_date() {
            catalog_damage[0] = with_consequence;
        }
        Ok(Checked { backups, catalog_damage })
    }
}
