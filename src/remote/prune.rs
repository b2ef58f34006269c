//! Removing backups: first from the catalog, then the pieces that only they used.

use std::collections::HashSet;
use std::time::{Duration, SystemTime};

use super::catalog::{self, Backup, Catalog, MAX_ATTEMPTS};
use super::handle::Remote;
use super::piece::Piece;
use super::runtime::ahead;
use crate::base::error::{During, Error, Result};

const DELETIONS_AT_ONCE: usize = 32;

/// Which backups a prune keeps: the latest, and each that either rule names.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Retention {
    last: usize,
    within: Duration,
}

/// What [`Remote::prune`] did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pruned {
    /// The backups that were removed.
    pub backups: Vec<Backup>,
    /// The bytes that were deleted.
    pub bytes: u64,
}

impl Retention {
    /// Keeps the newest `count`.
    pub fn last(self, count: usize) -> Self {
        Self { last: count, ..self }
    }

    /// Keeps those that are younger than `age`.
    pub fn within(self, age: Duration) -> Self {
        Self { within: age, ..self }
    }

    fn rejects(&self, backups: &[Backup], now: SystemTime) -> Vec<Backup> {
        let older = &backups[..backups.len().saturating_sub(self.last.max(1))];
        let age = |backup: &Backup| now.duration_since(backup.time).unwrap_or_default();
        older.iter().filter(|backup| age(backup) >= self.within).cloned().collect()
    }
}

impl Remote {
    /// Removes the backups that `retention` does not keep, and deletes what no other needs. If it
    /// is cut short, the next prune finishes the work.
    ///
    /// A backup that runs beside it may have to send its new files again. A reader of a removed
    /// backup gets [`Error::Stale`].
    pub fn prune(&self, retention: Retention) -> Result<Pruned> {
        let client = &self.client;
        let mut catalog = Catalog::read(client)?;
        catalog.find(client, None)?;
        let mode = catalog::put_mode(client, self.is_single_writer)?;
        let backups = retention.rejects(&catalog.backups, SystemTime::now());
        let ids: HashSet<_> = backups.iter().map(|backup| backup.id).collect();
        for _ in 0..MAX_ATTEMPTS {
            if catalog.backups.iter().any(|backup| ids.contains(&backup.id)) {
                catalog.backups.retain(|backup| !ids.contains(&backup.id));
                catalog.generation += 1;
                catalog = catalog.propose(client, &mode)?;
                continue;
            }
            match self.sweep(&catalog) {
                // Another prune has removed a backup that this one would have kept.
                Err(Error::Stale { .. }) => catalog = Catalog::read(client)?,
                swept => return Ok(Pruned { backups, bytes: swept? }),
            }
        }
        Err(catalog::contended(client))
    }

    /// Deletes nothing unless it knows all that the listed backups use.
    fn sweep(&self, catalog: &Catalog) -> Result<u64> {
        let (client, mut used) = (&self.client, HashSet::new());
        for backup in &catalog.backups {
            let inventory = self.with_files(backup, Ok)?;
            let pieces = inventory.pieces().chain([backup.inventory]);
            used.extend(pieces.map(|piece| (piece.hash, piece.generation)));
        }
        let unused = Piece::list(client)?.into_iter().filter(|piece| {
            piece.generation < catalog.generation && !used.contains(&(piece.hash, piece.generation))
        });
        let (started, mut bytes) = (unused.map(|piece| (piece, client.delete(&piece.name()))), 0);
        for (piece, deletion) in ahead(DELETIONS_AT_ONCE, started) {
            deletion.wait().during("delete", &client.path_of(&piece.name()))?;
            bytes += piece.bytes;
        }
        catalog.delete_predecessors(client)?;
        Ok(bytes)
    }
}
