//! The store that an import goes into.

use std::path::{self, Path};

use anyhow::{Result, ensure};
use skipstone::{Db, Error, FilterPolicy, Options};

use super::staging::Staging;
use crate::access::{lock, open};
use crate::flags::keyspace;
use crate::flags::policy::FilterChoice;
use crate::output::{self, ProgressBar, counted};
use crate::scratch::ScratchDir;
use crate::{input, interrupt};

/// A store that could take the import when it was checked. It need not exist yet.
pub struct Target<'a> {
    dir: &'a Path,
    filter: &'a FilterChoice,
    /// The keyspace that the user chose. Column families may go into others.
    keyspace: &'a str,
    exists: bool,
}

impl<'a> Target<'a> {
    /// Fails if the store could not take the import. Changes nothing.
    pub fn check(dir: &'a Path, filter: &'a FilterChoice, keyspace: &'a str) -> Result<Self> {
        ensure!(
            !input::is_rocksdb_store(dir),
            "{0} is a LevelDB or RocksDB store; the Skipstone store comes first, as in \
             `skipstone import DIR {0}`",
            dir.display()
        );

        let existing = open_existing(dir)?;
        // Only to see that the change of filter suits the keyspace.
        let _ = filter.store_options(current_policy(existing.as_ref(), keyspace))?;
        lock::check_unlocked(dir)?;

        Ok(Self { dir, filter, keyspace, exists: existing.is_some() })
    }

    /// A place to sort in: inside `temp_dir`, or else on the store's own disk if that allows. The
    /// system's temporary directory comes last, since it may be held in RAM.
    pub fn scratch_dir(&self, temp_dir: Option<&Path>) -> Result<ScratchDir> {
        let dir = path::absolute(self.dir)?;
        if let Some(temp_dir) = temp_dir {
            return ScratchDir::inside(temp_dir);
        }
        // The store's owner could neither open nor remove what a killed import left there.
        if self.exists && belongs_to_another_user(&dir) {
            return ScratchDir::new();
        }

        let parent = if self.exists { &dir } else { nearest_dir_above(&dir) };
        ScratchDir::inside(parent).or_else(|_| ScratchDir::new())
    }

    /// Bulk-loads all that is staged, creating the store if need be. Returns the number of keys.
    pub fn load(&self, staging: &Staging) -> Result<u64> {
        let db = self.options(staging)?.open(self.dir)?;
        let progress = ProgressBar::new("Loading", Some(staging.records()));

        // The tables of all keyspaces are written before any is committed.
        let mut loads = Vec::new();
        let mut counts = Vec::new();
        for name in staging.keyspace_names() {
            let mut load = self.filter.open_keyspace(&db, name)?.bulk_load()?;
            let keys = staging.copy_into(name, &mut load, &progress)?;
            loads.push(load);
            counts.push(KeyCount { keyspace: name, keys });
        }

        interrupt::uninterrupted(|| -> Result<()> {
            for load in loads {
                load.commit()?;
            }
            Ok(())
        })?;
        drop(progress);

        self.note_counts(&counts);
        db.close()?;
        Ok(counts.iter().map(|count| count.keys).sum())
    }

    /// How to open the store. Fails if the change of filter does not suit a staged keyspace.
    fn options(&self, staging: &Staging) -> Result<Options> {
        let existing = open_existing(self.dir)?;

        let mut options = open::options();
        for name in staging.keyspace_names() {
            let current = current_policy(existing.as_ref(), name);
            let with_new_filter = self.filter.store_options(current)?;
            if name == keyspace::DEFAULT {
                options = with_new_filter;
            }
        }
        Ok(options.create(true))
    }

    /// Says where the keys went, unless all went where the user said.
    fn note_counts(&self, counts: &[KeyCount]) {
        if counts.iter().all(|count| count.keyspace == self.keyspace) {
            return;
        }
        for count in counts {
            let keyspace = keyspace::phrase(count.keyspace);
            output::note(format_args!("{keyspace}: {}", counted(count.keys, "key")));
        }
    }
}

struct KeyCount<'a> {
    keyspace: &'a str,
    keys: u64,
}

/// Opens the store read-only, or returns `None` if there is none yet.
fn open_existing(dir: &Path) -> Result<Option<Db>> {
    match open::options().read_only(true).open(dir) {
        Ok(db) => Ok(Some(db)),
        Err(Error::NotAStore { .. }) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

/// The policy that a keyspace has, or would start with.
fn current_policy(existing: Option<&Db>, name: &str) -> FilterPolicy {
    let Some(db) = existing else {
        return FilterPolicy::default();
    };
    match keyspace::find(db, name) {
        Ok(keyspace) => keyspace.filter_policy(),
        // A new keyspace starts with the default one's policy.
        Err(_) => db.filter_policy(),
    }
}

fn nearest_dir_above(dir: &Path) -> &Path {
    dir.ancestors().skip(1).find(|ancestor| ancestor.is_dir()).unwrap_or(dir)
}

#[cfg(unix)]
fn belongs_to_another_user(dir: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;

    let this_user = rustix::process::geteuid().as_raw();
    dir.metadata().is_ok_and(|metadata| metadata.uid() != this_user)
}

#[cfg(not(unix))]
fn belongs_to_another_user(_: &Path) -> bool {
    false
}
