//! Objects in memory, which a test can look at and harm.

use std::sync::Arc;

use futures_util::{FutureExt, TryStreamExt};
use skipstone::remote::Remote;
use skipstone::remote::object_store::memory::InMemory;
use skipstone::remote::object_store::path::Path;
use skipstone::remote::object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

use super::service::{Fate, Request, Service};

#[derive(Clone, Default)]
pub struct Bucket(Arc<InMemory>);

/// What can happen to a stored object.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Harm {
    Deleted,
    CutShort,
    /// The size stays, so no listing shows it.
    BitFlipped,
}

impl Harm {
    pub const ALL: [Self; 3] = [Self::Deleted, Self::CutShort, Self::BitFlipped];
}

impl Bucket {
    /// The backups in `released/`, which release 13f1210 wrote: 2, 3 and 4, after a prune of 1.
    pub fn released() -> Self {
        let bucket = Self::default();
        let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/remote/released");
        for folder in ["catalog", "pieces"] {
            for entry in root.join(folder).read_dir().unwrap() {
                let entry = entry.unwrap();
                let name = format!("backups/{folder}/{}", entry.file_name().display());
                bucket.put(&name.into(), std::fs::read(entry.path()).unwrap());
            }
        }
        bucket
    }

    pub fn copy(&self) -> Self {
        Self(Arc::new(self.0.fork()))
    }

    /// `fate` is asked about each request, before that takes effect.
    pub fn service(&self, fate: impl Fn(&Request) -> Fate + Send + Sync + 'static) -> Service {
        Service::new(self.0.clone(), fate)
    }

    pub fn remote(&self) -> Remote {
        self.service(|_| Fate::Served).remote()
    }

    /// The objects under `folder`, in the order of their names.
    pub fn objects(&self, folder: &str) -> Vec<ObjectMeta> {
        let listing = self.0.list(Some(&format!("backups/{folder}").into())).try_collect();
        listing.now_or_never().unwrap().unwrap()
    }

    pub fn paths(&self, folder: &str) -> Vec<Path> {
        self.objects(folder).into_iter().map(|object| object.location).collect()
    }

    pub fn newest_catalog(&self) -> Path {
        self.paths("catalog").pop().unwrap()
    }

    pub fn put(&self, path: &Path, bytes: Vec<u8>) {
        self.0.put(path, bytes.into()).now_or_never().unwrap().unwrap();
    }

    /// Does nothing if there is no such object.
    pub fn harm(&self, path: &Path, harm: Harm) {
        let Ok(object) = self.0.get(path).now_or_never().unwrap() else { return };
        let mut bytes = object.bytes().now_or_never().unwrap().unwrap().to_vec();
        let middle = bytes.len() / 2;
        match harm {
            Harm::Deleted => self.0.delete(path).now_or_never().unwrap().unwrap(),
            Harm::CutShort => self.put(path, bytes[..middle].to_vec()),
            Harm::BitFlipped => {
                bytes[middle] ^= 1;
                self.put(path, bytes);
            }
        }
    }
}
