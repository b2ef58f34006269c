//! The steps of a backup, from reading the catalog to being listed in it.
//!
//! A backup takes its place first, by reading the catalog, and only then captures the store. It is
//! listed only if nobody has taken that place meanwhile, and otherwise starts over with a new
//! capture. So each backup holds all that the one before it held, however slow either was.

use std::path::Path;

use super::capture::{self, Capture};
use super::known_files::KnownFiles;
use super::upload::upload;
use crate::base::error::{Error, Result};
use crate::base::events::event;
use crate::db::{Db, Options};
use crate::remote::format::{Backup, Head, catalog, head};
use crate::remote::handle::Remote;

/// What [`Remote::backup`] did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sent {
    /// The new backup.
    pub backup: Backup,
    /// The bytes that had to be sent for it.
    pub bytes: u64,
}

impl Remote {
    /// Backs up `db` as it is now, with all its keyspaces. Writes go on meanwhile. A handle that
    /// can write is flushed first, if it has over 1 MiB to flush.
    ///
    /// Only what is new is read and sent, except that files from before format version 3 are
    /// always read. The backup appears whole or not at all. It is refused if the place holds
    /// another store's backups. If another backup is completed meanwhile, this one takes in the
    /// store's later writes too, so that it is no older.
    ///
    /// A read-only handle will do, but it shows the store as it was when the handle was opened.
    /// If the latest backup has later writes, the store's directory is read anew instead.
    /// To back up a store that another process writes, use [`backup_dir`](Self::backup_dir).
    pub fn backup(&self, db: &Db) -> Result<Sent> {
        let head = Head::read(&self.client)?;

        // The store itself may be behind too, after a restore or a power cut. Then it is backed up
        // as it is.
        let db = if may_be_behind(db, &head) { capture::up_to_date(db)? } else { db.clone() };
        self.backup_after(head, db)
    }

    /// Backs up the store in `dir` as [`backup`](Self::backup) does, even while another process
    /// writes it. The store is opened read-only with `options`, without its filters, and late
    /// enough to hold all that any earlier backup of it holds.
    pub fn backup_dir(&self, dir: impl AsRef<Path>, options: &Options) -> Result<Sent> {
        let head = Head::read(&self.client)?;
        let db = capture::for_backup(options.clone()).open(dir)?;
        self.backup_after(head, db)
    }

    fn backup_after(&self, mut head: Head, mut db: Db) -> Result<Sent> {
        let client = &self.client;
        let store_id = capture::store_id(&db);
        self.require_same_store(&head, store_id)?;
        let mode = self.catalog_write_mode()?;
        for damage in &head.damage {
            event!(Warn, "backing up after an older catalog: {damage}");
        }

        let mut known = KnownFiles::default();
        let mut sent_bytes = 0;
        for _ in 0..head::MAX_ATTEMPTS {
            let capture = Capture::take(&db)?;
            let time = catalog::now();
            let uploaded = upload(self, &head, &capture.files(), &mut known)?;
            sent_bytes += uploaded.sent_bytes;

            let id = head.next_id();
            let backup = Backup {
                id,
                time,
                bytes: uploaded.total_bytes,
                inventory: uploaded.inventory,
                sequence: capture.sequence(),
            };
            let mut next = head.catalog.clone();
            next.store_id = store_id;
            next.generation = head.generation();
            next.backups.push(backup.clone());

            head = head.propose(client, next, mode)?;
            if head.lists(&backup) {
                if let Err(error) = head.delete_old_catalogs(client) {
                    event!(Warn, "old catalogs stay for now: {error}");
                }
                return Ok(Sent { backup, bytes: sent_bytes });
            }

            self.require_same_store(&head, store_id)?;
            let is_overtaken = head.next_id() != id;
            if is_overtaken {
                db = capture::up_to_date(&db)?;
            }
        }
        Err(head::contended(client))
    }

    fn require_same_store(&self, head: &Head, store_id: u64) -> Result<()> {
        if head.catalog.backups.is_empty() || head.catalog.store_id == store_id {
            return Ok(());
        }
        let url = self.client.label();
        Err(Error::invalid(format!("{url} holds another store's backups; give each its own URL")))
    }
}

/// Whether the latest backup may hold commits of the same store that `db` does not see.
fn may_be_behind(db: &Db, head: &Head) -> bool {
    let Some(latest) = head.catalog.backups.last() else { return false };
    if head.catalog.store_id != capture::store_id(db) {
        return false;
    }
    let may_hide_a_backup = head.require_up_to_date().is_err();
    may_hide_a_backup || capture::sequence(db) < latest.sequence
}
