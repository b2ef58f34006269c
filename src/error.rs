//! The one error type.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

/// The result of every call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. The message states the whole cause.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused or failed an operation.
    #[non_exhaustive]
    Io {
        /// The file or directory concerned.
        path: PathBuf,
        /// What was being done, such as `"read"`.
        action: &'static str,
        /// What the operating system said.
        cause: Arc<io::Error>,
    },
    /// A file is missing, or does not hold what was written to it.
    #[non_exhaustive]
    Damaged {
        /// The damaged file.
        path: PathBuf,
        /// Where the damaged block or record starts.
        offset: u64,
        /// What is wrong there.
        reason: String,
    },
    /// A file was written by a later release, in a format this one cannot read.
    #[non_exhaustive]
    NewerFormat {
        /// The file.
        path: PathBuf,
        /// The file's format version.
        found: u32,
        /// The newest version this release reads.
        supported: u32,
    },
    /// A key, value or batch is over its limit. Nothing was written.
    #[non_exhaustive]
    TooLarge {
        /// `"key"`, `"value"` or `"batch"`.
        what: &'static str,
        /// Its size in bytes.
        bytes: u64,
        /// The most bytes allowed.
        limit: u64,
    },
    /// An argument or option makes no sense. Nothing was changed.
    #[non_exhaustive]
    InvalidInput {
        /// What is wrong with it.
        reason: String,
    },
    /// The directory does not hold a store, and none was created there.
    #[non_exhaustive]
    NotAStore {
        /// The directory.
        path: PathBuf,
        /// What was found instead.
        reason: String,
    },
    /// Another handle, in this process or another, has the store open for writing.
    #[non_exhaustive]
    Locked {
        /// The store's directory.
        path: PathBuf,
    },
    /// A write was tried on a read-only handle.
    ReadOnly,
    /// A write was tried after [`Db::close`](crate::Db::close).
    Closed,
    /// The store's writer has removed a file that this view needs. Open the store again.
    #[non_exhaustive]
    Stale {
        /// The file that is gone.
        path: PathBuf,
    },
    /// An earlier failure has stopped all writes. Reads go on, and reopening recovers.
    #[non_exhaustive]
    Halted {
        /// The first failure.
        cause: Box<Error>,
    },
}

impl Error {
    pub(crate) fn io(action: &'static str, path: &Path, cause: io::Error) -> Self {
        Self::Io { path: path.into(), action, cause: Arc::new(cause) }
    }

    pub(crate) fn damaged(path: &Path, offset: u64, reason: impl Into<String>) -> Self {
        Self::Damaged { path: path.into(), offset, reason: reason.into() }
    }

    /// For a file that has to be there, not finding it is damage.
    pub(crate) fn or_missing(self, path: &Path) -> Self {
        if self.is_not_found() { Self::damaged(path, 0, "the file is missing") } else { self }
    }

    pub(crate) fn invalid(reason: impl Into<String>) -> Self {
        Self::InvalidInput { reason: reason.into() }
    }

    pub(crate) fn is_not_found(&self) -> bool {
        matches!(self, Self::Io { cause, .. } if cause.kind() == io::ErrorKind::NotFound)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io { path, action, cause } => {
                write!(f, "cannot {action} {}: {cause}", path.display())
            }
            Self::Damaged { path, offset, reason } => {
                write!(f, "{} is damaged at offset {offset}: {reason}", path.display())
            }
            Self::NewerFormat { path, found, supported } => write!(
                f,
                "{} has format version {found}, but this release reads only up to version {supported}",
                path.display()
            ),
            Self::TooLarge { what, bytes, limit } => {
                write!(f, "{what} of {bytes} bytes is over the limit of {limit} bytes")
            }
            Self::InvalidInput { reason } => f.write_str(reason),
            Self::NotAStore { path, reason } => {
                write!(f, "{} is not a Skipstone store: {reason}", path.display())
            }
            Self::Locked { path } => {
                write!(f, "{} is locked: it is already open for writing", path.display())
            }
            Self::ReadOnly => f.write_str("the store is open read-only"),
            Self::Closed => f.write_str("the store has been closed"),
            Self::Stale { path } => write!(
                f,
                "{} has been removed since this view was opened; reopen the store",
                path.display()
            ),
            Self::Halted { cause } => {
                write!(f, "writes are refused until the store is reopened: {cause}")
            }
        }
    }
}

impl std::error::Error for Error {}

/// Why bytes could not be decoded. The caller knows which file they came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Malformed(pub &'static str);

impl Malformed {
    pub fn at(self, path: &Path, offset: u64) -> Error {
        Error::damaged(path, offset, self.0)
    }
}

/// Gives an I/O error the action and the path that it lacks.
pub(crate) trait During<T> {
    fn during(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T> During<T> for io::Result<T> {
    #[inline]
    fn during(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::io(action, path, cause))
    }
}
