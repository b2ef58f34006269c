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
    /// The operating system refused or failed an operation. [`Error::shortage`] says whether
    /// that will pass.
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
        /// If the version is one that this release reads, the feature of the file that it lacks.
        feature: Option<String>,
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
        /// Whether the view had the file open, and closed it for lack of descriptors. A higher
        /// limit on open files, or [`max_open_files`](crate::Options::max_open_files), prevents that.
        lacked_descriptors: bool,
    },
    /// An earlier failure has stopped all writes. Reads go on, and reopening recovers.
    #[non_exhaustive]
    Halted {
        /// The first failure.
        cause: Box<Error>,
    },
    /// A write was tried in a child process, on a handle that `fork` had copied.
    Forked,
    /// A file of the open store has been removed or replaced by someone else.
    #[non_exhaustive]
    Displaced {
        /// The file.
        path: PathBuf,
    },
    /// Code panicked in the middle of a write, a flush or a compaction.
    #[non_exhaustive]
    Panicked {
        /// What the panic said.
        message: String,
    },
    /// The keyspace has been dropped.
    #[non_exhaustive]
    KeyspaceDropped {
        /// Its name.
        name: String,
    },
    /// What a transaction read has changed since it began. Nothing was written: run it again.
    Conflict,
    /// More has been written beside a transaction than the store keeps track of. Nothing was
    /// written: run it again.
    TransactionTooOld,
    /// The work given to [`Db::transact`](crate::Db::transact) kept changing what it had read,
    /// by writing outside its transaction. The transaction's writes were not made.
    #[non_exhaustive]
    SelfConflict {
        /// How often it was run.
        attempts: u32,
    },
    /// An object store ignores or lacks conditional puts, so two writers could damage the backups
    /// there. No backup was changed.
    #[non_exhaustive]
    NoConditionalPuts {
        /// Where the backups are.
        url: String,
    },
}

/// What has run short. The call that says so has had no effect, and can be made again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shortage {
    /// Free space on the disk, a quota, or the size that a file may have.
    Space,
    /// File descriptors.
    Descriptors,
    /// Memory.
    Memory,
    /// Threads. Callers do the background work meanwhile, so only a store's health shows this.
    Threads,
    /// A file that has to be replaced is held open by another program, on Windows.
    FileInUse,
}

impl Shortage {
    pub(crate) fn of(cause: &io::Error) -> Option<Self> {
        use io::ErrorKind::*;
        // ENFILE and EMFILE, or ERROR_TOO_MANY_OPEN_FILES, which have no kind of their own.
        let no_descriptor: &[i32] = if cfg!(windows) { &[4] } else { &[23, 24] };
        match cause.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => Some(Self::Space),
            OutOfMemory => Some(Self::Memory),
            ResourceBusy => Some(Self::FileInUse),
            _ if no_descriptor.contains(&cause.raw_os_error()?) => Some(Self::Descriptors),
            _ => None,
        }
    }
}

/// The action of an error that says that no thread could be had.
pub(crate) const START_THREAD: &str = "start a thread for";

impl Error {
    /// What ran short, if that is all that is wrong. The store goes on by itself once it is over.
    pub fn shortage(&self) -> Option<Shortage> {
        match self {
            Self::Io { action: START_THREAD, .. } => Some(Shortage::Threads),
            Self::Io { cause, .. } => Shortage::of(cause),
            _ => None,
        }
    }

    /// Makes a shortage permanent. This is for a failure that leaves acknowledged writes in doubt.
    pub(crate) fn for_good(self) -> Self {
        if self.shortage().is_some() { Self::Halted { cause: Box::new(self) } } else { self }
    }

    pub(crate) fn out_of_memory(what: &str) -> Self {
        Self::io("find memory for", what.as_ref(), io::ErrorKind::OutOfMemory.into())
    }

    pub(crate) fn io(action: &'static str, path: &Path, cause: io::Error) -> Self {
        Self::Io { path: path.into(), action, cause: Arc::new(cause) }
    }

    pub(crate) fn damaged(path: &Path, offset: u64, reason: impl Into<String>) -> Self {
        Self::Damaged { path: path.into(), offset, reason: reason.into() }
    }

    pub(crate) fn stale(path: PathBuf) -> Self {
        Self::Stale { path, lacked_descriptors: false }
    }

    pub(crate) fn wrong_size(path: &Path, found: u64, expected: u64) -> Self {
        let reason = format!("the file has {found} bytes, but should have {expected}");
        Self::damaged(path, found.min(expected), reason)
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
            Self::NewerFormat { path, feature: Some(feature), .. } => write!(
                f,
                "{} needs the feature {feature:?}, which this release does not have",
                path.display()
            ),
            Self::NewerFormat { path, found, supported, feature: None } => write!(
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
            Self::Stale { path, lacked_descriptors: true } => write!(
                f,
                "{} has been removed since this view was opened, and there were too few file \
                 descriptors to keep it open; raise the limit on open files (`ulimit -n`, or \
                 `max_open_files` if that is set) and reopen the store",
                path.display()
            ),
            Self::Stale { path, lacked_descriptors: false } => write!(
                f,
                "{} has been removed since this view was opened; reopen the store",
                path.display()
            ),
            Self::Halted { cause } => {
                write!(f, "writes are refused until the store is reopened: {cause}")
            }
            Self::Forked => f.write_str(
                "this handle was copied by a fork; only the process that opened a store may write",
            ),
            Self::Displaced { path } => {
                write!(f, "{} was removed or replaced while the store was open", path.display())
            }
            Self::Panicked { message } => write!(f, "work on the store panicked: {message}"),
            Self::KeyspaceDropped { name } => write!(f, "the keyspace {name:?} has been dropped"),
            Self::Conflict => f.write_str(
                "the transaction conflicts with a later write to what it read; run it again",
            ),
            Self::TransactionTooOld => f.write_str(
                "the transaction is too old: the keys written since it began are over the limit",
            ),
            Self::SelfConflict { attempts } => write!(
                f,
                "the transaction conflicted {attempts} times, though other writers were held up \
                 for it: its own work writes to what it reads, outside the transaction, or waits \
                 for a thread that does"
            ),
            Self::NoConditionalPuts { url } => write!(
                f,
                "{url} does not honour conditional puts, so it is safe only for a single writer"
            ),
        }
    }
}

impl std::error::Error for Error {}

/// Why bytes could not be decoded. The caller knows which file they came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed(pub &'static str);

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
