//! A backup whose catalog or inventory is a fuzzer's bytes.

use std::sync::Arc;

use bytes::Bytes;
use object_store::PutMode;
use object_store::memory::InMemory;

use super::catalog::{self, Catalog};
use super::inventory::Inventory;
use super::piece::Piece;
use super::{Remote, Retention};
use crate::{Db, Options, Result};

pub(crate) struct Bucket(Arc<InMemory>);

impl Bucket {
    pub fn with_backup_of(db: &Db) -> Result<Self> {
        let objects = Arc::new(InMemory::new());
        Remote::new(objects.clone(), "")?.backup(db).map(|_| Self(objects))
    }

    /// Its catalog and its inventory.
    pub fn samples(&self) -> Result<Vec<Vec<u8>>> {
        let client = Remote::new(self.0.clone(), "")?.client;
        let catalog = Catalog::read(&client)?;
        let inventory = Inventory::fetch(&client, catalog.backups[0].inventory)?;
        Ok(vec![catalog.encode().into(), inventory.encode()])
    }

    /// Uses a copy in which `bytes` stand for whichever of the two they start like.
    pub fn use_with(&self, bytes: &[u8]) -> Result<()> {
        let remote = Remote::new(Arc::new(self.0.fork()), "")?.retries(0);
        let (client, bytes) = (&remote.client, Bytes::copy_from_slice(bytes));
        if bytes.starts_with(&catalog::SIGNATURE.magic) {
            let _ = client.put(&catalog::name(9), bytes, PutMode::Overwrite).wait();
        } else {
            let (mut catalog, piece) = (Catalog::read(client)?, Piece::of(&bytes, 0));
            piece.send(client, bytes)()?;
            catalog.backups[0].inventory = piece;
            catalog.propose(client, &PutMode::Overwrite)?;
        }
        if let Ok(db) = remote.open(None, &Options::default()) {
            let _ = (db.get_many(&["a/0", "b/17"]), db.iter().count(), db.verify());
        }
        remote.prune(Retention::default().last(1)).map(drop)
    }
}
