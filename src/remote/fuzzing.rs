//! A backup whose catalog or inventory is a fuzzer's bytes.

use std::sync::Arc;

use bytes::Bytes;
use object_store::memory::InMemory;

use super::format::{Head, Inventory, Piece, catalog, head};
use super::handle::Remote;
use super::maintenance::{CheckDepth, Retention};
use super::service::WriteMode;
use crate::base::error::Result;
use crate::db::{Db, Options};

pub(crate) struct Bucket(Arc<InMemory>);

impl Bucket {
    pub fn with_backup_of(db: &Db) -> Result<Self> {
        let objects = Arc::new(InMemory::new());
        Remote::new(objects.clone(), "")?.backup(db)?;
        Ok(Self(objects))
    }

    /// Its catalog and its inventory.
    pub fn samples(&self) -> Result<Vec<Vec<u8>>> {
        let client = Remote::new(self.0.clone(), "")?.client;
        let catalog = Head::read(&client)?.catalog;
        let inventory = Inventory::fetch(&client, catalog.backups[0].inventory)?;
        Ok(vec![catalog.encode().into(), inventory.encode()])
    }

    /// Uses a copy in which `bytes` stand for whichever of the two they start like.
    pub fn use_with(&self, bytes: &[u8]) -> Result<()> {
        let remote = Remote::new(Arc::new(self.0.fork()), "")?.retries(0);
        let client = &remote.client;
        let bytes = Bytes::copy_from_slice(bytes);
        if bytes.starts_with(&catalog::SIGNATURE.magic) {
            let _ = client.put(&head::name(9), bytes, WriteMode::Overwrite).wait();
        } else {
            let inventory = Piece::of(&bytes, 0);
            inventory.send(client, bytes).wait()?;
            let head = Head::read(client)?;
            let mut catalog = head.catalog.clone();
            catalog.backups[0].inventory = inventory;
            head.propose(client, catalog, WriteMode::Overwrite)?;
        }

        // Any outcome but a panic will do.
        if let Ok(db) = remote.open(None, &Options::default()) {
            let _ = db.get_many(&["a/0", "b/17"]);
            let _ = db.iter().last();
            let _ = db.verify();
        }
        let _ = remote.check(CheckDepth::EveryByte);
        remote.prune(Retention::default().last(1))?;
        Ok(())
    }
}
