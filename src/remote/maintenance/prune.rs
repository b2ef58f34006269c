//! Removing backups, in three steps: check those that stay, take the others out of the catalog,
//! and delete the pieces that only they used.

use std::collections::HashSet;
use std::time::SystemTime;

use super::checker::Checker;
use super::retention::Retention;
use super::sweep::sweep;
use crate::base::error::{Error, Result};
use crate::remote::format::{Backup, Head, Piece, head};
use crate::remote::handle::Remote;

/// What [`Remote::prune`] did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pruned {
    /// The backups that were removed.
    pub backups: Vec<Backup>,
    /// The bytes that were deleted.
    pub bytes: u64,
}

/// What a prune has learnt of the backups that stay.
enum Kept {
    /// They are whole, and use these pieces.
    Whole(HashSet<Piece>),
    /// Another prune has removed one of them meanwhile.
    Outdated,
}

impl Remote {
    /// Removes the backups that `retention` does not keep, and deletes what no other needs. If it
    /// is cut short, the next prune finishes the work.
    ///
    /// It first checks the backups that stay, for which it fetches what they have beyond those
    /// that go. If one is damaged, it stops with [`Error::Damaged`] and removes nothing.
    ///
    /// A backup that runs beside it may have to send its new files again. A reader of a removed
    /// backup gets [`Error::Stale`].
    pub fn prune(&self, retention: Retention) -> Result<Pruned> {
        let client = &self.client;
        let mut head = Head::read(client)?;
        if head.catalog.backups.is_empty() {
            return Err(head::no_backups(client));
        }
        head.require_up_to_date()?;
        let mode = self.catalog_write_mode()?;
        let rejected = retention.rejects(&head.catalog.backups, SystemTime::now());
        let rejected_ids: HashSet<_> = rejected.iter().map(|backup| backup.id).collect();

        let mut checker = Checker::new(client);
        for _ in 0..head::MAX_ATTEMPTS {
            head = head.with_second_copy(client, mode)?;
            head.require_up_to_date()?;
            let backups = head.catalog.backups.iter().cloned();
            let (going, staying): (Vec<_>, Vec<_>) =
                backups.partition(|backup| rejected_ids.contains(&backup.id));

            checker.list_pieces()?;
            let Kept::Whole(used) = self.check_kept(&mut checker, &staying, &going)? else {
                head = Head::read(client)?;
                continue;
            };
            if going.is_empty() {
                let bytes = sweep(client, &head, checker.listed(), &used)?;
                return Ok(Pruned { backups: rejected, bytes });
            }

            let mut next = head.catalog.clone();
            next.backups = staying;
            next.generation += 1;
            head = head.propose(client, next, mode)?;
        }
        Err(head::contended(client))
    }

    /// Fails if a backup that is `staying` is damaged, and one that is `going` might not be.
    fn check_kept(
        &self,
        checker: &mut Checker<'_>,
        staying: &[Backup],
        going: &[Backup],
    ) -> Result<Kept> {
        // If a piece that all of those use is damaged, none of them is worth keeping either. So
        // most of a large store need not be fetched.
        let common = pieces_common_to(checker, going)?;
        let must_fetch = |piece: &Piece| !going.is_empty() && !common.contains(piece);

        let mut used = HashSet::new();
        for backup in staying {
            let findings = checker.check(backup, must_fetch)?;
            if let Some(damage) = findings.damage.into_iter().next() {
                if !self.still_lists(backup)? {
                    return Ok(Kept::Outdated);
                }
                return Err(refusal(backup, damage));
            }
            used.extend(findings.pieces);
            used.insert(backup.inventory);
        }
        Ok(Kept::Whole(used))
    }
}

/// The pieces that each of `backups` uses.
fn pieces_common_to(checker: &mut Checker<'_>, backups: &[Backup]) -> Result<HashSet<Piece>> {
    let mut common = HashSet::new();
    for (index, backup) in backups.iter().enumerate() {
        let pieces: HashSet<_> = checker.check(backup, |_| false)?.pieces.into_iter().collect();
        if index == 0 {
            common = pieces;
        } else {
            common.retain(|piece| pieces.contains(piece));
        }
    }
    Ok(common)
}

fn refusal(backup: &Backup, damage: Error) -> Error {
    let Error::Damaged { path, offset, reason } = damage else { return damage };
    let id = backup.id;
    let reason = format!("{reason}; the prune has stopped, since backup {id} was to stay");
    Error::damaged(&path, offset, reason)
}
