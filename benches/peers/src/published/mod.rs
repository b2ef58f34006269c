//! Engines that keep a store in an object store, and read it there. Each has 10 filter bits per
//! key, filters and indexes in memory, and no block cache.

mod service;
pub mod skipstone;
pub mod slatedb;

use std::path::Path;

use ::skipstone::Bytes;
use anyhow::Result;

use crate::engine::Entry;
pub use service::Service;

pub trait Publisher: Sized {
    type Reader: Reader;

    /// `dir` is for what the engine keeps on its own disk.
    fn create(service: &Service, dir: &Path) -> Result<Self>;
    /// Returns once the object store has `entries` in tables.
    fn publish(&self, entries: &[Entry]) -> Result<()>;
    /// Stops all of its work, and gives the way to open a reader that shares nothing with it.
    fn close(self) -> Result<impl FnOnce() -> Result<Self::Reader>>;
}

pub trait Reader {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>>;
    /// With all requests under way at once.
    fn get_many(&self, keys: &[&[u8]]) -> Result<Vec<Option<Bytes>>>;
    fn scan(&self, visit: impl FnMut(&[u8], &[u8])) -> Result<()>;
}
