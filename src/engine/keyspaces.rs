//! Making, changing and dropping keyspaces.

use super::store::Engine;
use super::write::Writer;
use crate::base::error::{Error, Result};
use crate::base::key::KeyRange;
use crate::tree::{KeyspaceRecord, KeyspaceRef, Settings};
use crate::version::{Edit, Version};

/// The most keyspaces that a store can have, beside its default one.
pub const MAX_KEYSPACES: usize = 65_536;

impl Engine {
    /// The keyspace of this name, which is made if need be. `adjust` is given its settings, or
    /// the default keyspace's for a new one.
    pub fn keyspace(
        &self,
        name: &str,
        adjust: impl Fn(Settings) -> Settings,
    ) -> Result<KeyspaceRef> {
        if let Some((keyspace, tree)) = self.versions.view().version.named(name) {
            let settings = tree.keyspace.record.settings;
            if self.is_read_only() || adjust(settings) == settings {
                return Ok(keyspace);
            }
        }
        if self.is_read_only() {
            let reason = format!("there is no keyspace {name:?}, and the store is open read-only");
            return Err(Error::invalid(reason));
        }

        let mut writer = self.lock_for_edit()?;
        let version = self.versions.version();
        match version.named(name) {
            Some((keyspace, tree)) => {
                let mut record = tree.keyspace.record.clone();
                record.settings = adjust(record.settings);
                writer.undeclare(&keyspace);

                // No key changes, so this is no numbered commit.
                let committed = self.versions.commit(vec![Edit::SetKeyspace(record)]);
                committed.map_err(|error| writer.fail(error))?;
            }
            None => {
                let record = new_keyspace(&version, name, adjust)?;
                let id = record.id;
                writer.commit_edit(Edit::SetKeyspace(record), id, &KeyRange::ALL)?;
            }
        }

        match self.versions.view().version.named(name) {
            Some((keyspace, _)) => Ok(keyspace),
            None => Err(Error::KeyspaceDropped { name: name.into() }),
        }
    }

    /// Says whether there was such a keyspace.
    pub fn drop_keyspace(&self, name: &str) -> Result<bool> {
        if self.versions.view().version.named(name).is_none() {
            self.sync()?;
            return Ok(false);
        }

        let mut writer = self.lock_for_edit()?;
        let version = self.versions.version();
        let Some((keyspace, tree)) = version.named(name) else { return Ok(false) };
        let tree = tree.clone();
        drop(version);

        writer.undeclare(&keyspace);
        writer.commit_edit(Edit::DropKeyspace(keyspace.id), keyspace.id, &KeyRange::ALL)?;
        drop(writer);

        self.background.discard_tree(tree);
        Ok(true)
    }

    /// Syncs the log first, so that little is left to sync under the lock.
    fn lock_for_edit(&self) -> Result<Writer<'_>> {
        self.check_writable()?;
        self.prepare_to_write()?;
        self.sync()?;
        self.lock_writer()
    }
}

fn new_keyspace(
    version: &Version,
    name: &str,
    adjust: impl Fn(Settings) -> Settings,
) -> Result<KeyspaceRecord> {
    // The total counts the default keyspace, and the limit does not.
    if version.totals().keyspaces > MAX_KEYSPACES as u64 {
        return Err(Error::invalid(format!("a store can have at most {MAX_KEYSPACES} keyspaces")));
    }

    let inherited = version.tree(&version.default_keyspace())?.keyspace.record.settings;
    Ok(KeyspaceRecord {
        id: version.next_keyspace(),
        name: name.into(),
        settings: adjust(inherited),
    })
}
