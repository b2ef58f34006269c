//! Backups in an object store such as S3, and reading them where they lie.
//!
//! ```
//! use skipstone::remote::{Remote, Retention};
//! use skipstone::{Db, Options};
//!
//! # let (dir, other) = (tempfile::tempdir()?, tempfile::tempdir()?);
//! # let (db, url) = (Db::open(&dir)?, url::Url::from_file_path(other.path().join("b")).unwrap());
//! let remote = Remote::from_url(&url)?; // such as "s3://bucket/users"
//! db.put("ada", "1815")?;
//! remote.backup(&db)?;
//! remote.prune(Retention::default().last(7))?;
//!
//! let published = remote.open(None, &Options::default())?;
//! assert_eq!(published.get("ada")?.unwrap(), "1815");
//!
//! remote.restore(None, other.path().join("restored"))?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Every call blocks. Requests run on threads of the [`Remote`]'s own, so a call works inside an
//! async program as it does outside.

// Each of these uses only those after it:
//
// - `backup`, `maintenance` and `read` add the methods of `Remote`.
// - `handle` is the `Remote` itself.
// - `format` knows the objects: catalogs, inventories and pieces.
// - `client` sends requests, and repeats those that fail.
// - `service` answers a single request, from a cloud or a directory.
mod backup;
mod client;
mod format;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod handle;
mod maintenance;
mod read;
mod service;

pub use backup::Sent;
pub use format::Backup;
pub use handle::{Progress, Remote};
pub use maintenance::{CheckDepth, Checked, CheckedBackup, Pruned, Retention};
/// The crate whose stores [`Remote::new`] takes.
pub use object_store;
pub use read::Follower;
