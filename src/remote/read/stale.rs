//! Tells a backup that has been pruned under its reader from one that is damaged.

use crate::base::error::{Error, Result};
use crate::remote::format::{Backup, Inventory};
use crate::remote::handle::Remote;

/// Runs `work` on the files of `backup`. A piece that is gone has been pruned, which stays
/// `Error::Stale`, unless the backup is still listed: then it is damage.
pub fn with_inventory<T>(
    remote: &Remote,
    backup: &Backup,
    work: impl FnOnce(Inventory) -> Result<T>,
) -> Result<T> {
    let outcome = Inventory::fetch(&remote.client, backup.inventory).and_then(work);
    match outcome {
        Err(Error::Stale { path, .. }) if remote.still_lists(backup)? => {
            Err(Error::damaged(&path, 0, "the object is missing"))
        }
        outcome => outcome,
    }
}
