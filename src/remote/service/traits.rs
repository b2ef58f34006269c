//! What backups need of a place that keeps objects.

use std::io;
use std::ops::Range;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::BoxStream;

/// Each call is one attempt, with no time limit. Names are such as `pieces/…`.
///
/// The kind of an error says what to do about it: `Other` may pass, and is worth a retry.
#[async_trait]
pub trait Service: Send + Sync {
    /// An object, or a range of it.
    async fn get(&self, name: &str, range: Option<Range<u64>>) -> io::Result<Bytes>;

    /// Stores an object durably. Nobody sees a part of it.
    async fn put(&self, name: &str, body: Bytes, mode: WriteMode) -> io::Result<()>;

    async fn delete(&self, name: &str) -> io::Result<()>;

    /// The objects right in `folder`. One that cannot be looked at gives an error, not a gap.
    fn list(&self, folder: &str) -> BoxStream<'static, io::Result<Listed>>;

    /// Whether a put that is killed can leave a file behind, under the name `NAME#NUMBER`.
    fn stages_puts(&self) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WriteMode {
    Overwrite,
    /// A conditional put. It gives `AlreadyExists` if the name is taken, and `Unsupported` if the
    /// service says that it has no such put.
    CreateOnly,
}

/// One line of a listing.
pub struct Listed {
    /// The name within its folder.
    pub name: String,
    pub bytes: u64,
}
