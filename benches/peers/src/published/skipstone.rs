//! Skipstone: a local store under `ribbon(10)`, and its backups.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use skipstone::remote::Remote;
use skipstone::{Bytes, Db, FilterPolicy, Options};

use super::{Publisher, Reader, Service};
use crate::engine::Entry;
use crate::engine::skipstone::visit_all;

/// With `COMPACTS`, it calls `compact` before its first backup.
pub struct Skipstone<const COMPACTS: bool> {
    db: Db,
    remote: Remote,
}

fn options() -> Options {
    Options::default().filter(FilterPolicy::ribbon(10.0)).cache_bytes(0)
}

impl<const COMPACTS: bool> Publisher for Skipstone<COMPACTS> {
    type Reader = Db;

    fn create(service: &Service, dir: &Path) -> Result<Self> {
        let db = options().open(dir)?;
        let remote = Remote::new(Arc::new(service.clone()), "")?;
        Ok(Self { db, remote })
    }

    fn publish(&self, entries: &[Entry]) -> Result<()> {
        for (key, value) in entries {
            self.db.put(key, value)?;
        }
        self.db.flush()?;
        self.db.wait_idle()?;

        if COMPACTS && self.remote.backups()?.is_empty() {
            self.db.compact()?;
        }
        self.remote.backup(&self.db)?;
        Ok(())
    }

    fn close(self) -> Result<impl FnOnce() -> Result<Db>> {
        self.db.close()?;
        Ok(move || Ok(self.remote.open(None, &options())?))
    }
}

impl Reader for Db {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        Ok(self.get(key)?)
    }

    fn get_many(&self, keys: &[&[u8]]) -> Result<Vec<Option<Bytes>>> {
        Ok(self.get_many(keys)?)
    }

    fn scan(&self, visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        visit_all(self.iter(), visit)
    }
}
