//! A store's files, whatever they hold: their names, reading and writing them, and the caches.

mod appender;
mod cache;
mod compression;
mod file;
mod ids;
mod keyspace;
pub mod names;
mod ownership;
mod shared;
mod store_dir;

pub use appender::FileAppender;
pub use cache::blocks::{CacheKey, CachePriority};
pub use cache::false_positives::Absence;
pub use compression::{Compression, LZ4_MAX_RATIO};
pub use file::{RandomAccessFile, ReadPurpose};
pub use ids::{FileId, StoreId, random_number};
pub use keyspace::KeyspaceStorage;
pub use ownership::MANIFEST_SLOT;
pub use shared::StorageOptions;
pub use store_dir::{FileGuard, StoreDir};
