//! What a file system must offer, and what a store may assume of it.

use std::any::Any;
use std::ffi::{OsStr, OsString};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

/// The reads of this process that an `io_uring` has completed. Linux counts them as no read call.
#[allow(dead_code, reason = "not every build has rings, or the lab that reads this")]
pub static RING_READS: AtomicU64 = AtomicU64::new(0);

/// Finds and makes directories.
pub trait Fs: Send + Sync {
    /// A name for `path` that does not depend on the working directory.
    fn absolute(&self, path: &Path) -> io::Result<PathBuf>;

    /// Makes one directory. Fails with `AlreadyExists`, or `NotFound` if its parent is missing.
    fn create_dir(&self, path: &Path) -> io::Result<()>;

    /// Whichever directory is at `path` at the time of each call.
    fn dir_at(&self, path: &Path) -> Arc<dyn DirOps>;

    /// The directory that is at `path` now, wherever it is moved.
    fn hold_dir(&self, path: &Path) -> io::Result<Arc<dyn DirOps>>;
}

/// The files of one directory. A change to it (a file created, renamed, linked or removed, a
/// directory made) may be lost with the power, in any order, until `sync` returns.
pub trait DirOps: Any + Send + Sync {
    /// Creates an empty file, for `owner` if one is given. Fails with `AlreadyExists`.
    fn create(&self, name: &OsStr, owner: Option<Owner>) -> io::Result<Box<dyn WriteFile>>;

    /// Opens an existing file to write to it.
    fn reopen(&self, name: &OsStr) -> io::Result<Box<dyn WriteFile>>;

    /// Opens a file to read, past the page cache if `direct`. It outlasts its name.
    fn open(&self, name: &OsStr, direct: bool) -> io::Result<Box<dyn ReadFile>>;

    /// Gives a file a new name, in place of any file of that name, in one step.
    fn rename(&self, from: &OsStr, to: &OsStr) -> io::Result<()>;

    /// Gives a file the same name in another directory too.
    fn link(&self, name: &OsStr, into: &dyn DirOps) -> io::Result<()>;

    /// Removes a name. The file lasts while it is open.
    fn remove(&self, name: &OsStr) -> io::Result<()>;

    /// The names in the directory, in no order.
    fn list(&self) -> io::Result<Vec<OsString>>;

    /// Makes all changes of names so far survive power loss.
    fn sync(&self) -> io::Result<()>;

    /// Locks the directory and the file `name`, which is created if need be. Fails with
    /// `WouldBlock` while anyone else, in this process or another, holds either.
    fn lock(self: Arc<Self>, name: &OsStr, owner: Option<Owner>) -> io::Result<Lock>;

    /// What tells the file `name` from another, and from itself after a change.
    fn stamp(&self, name: &OsStr) -> io::Result<Stamp>;

    /// The inode of the stamp, which may be cheaper to get alone.
    fn inode(&self, name: &OsStr) -> io::Result<u64> {
        Ok(self.stamp(name)?.inode)
    }

    /// How much more the caller may write to the volume, if the file system tells.
    fn free_bytes(&self) -> Option<u64>;

    /// Whose `name` is, if it is not the caller's.
    fn owner_of(&self, _name: &OsStr) -> Option<Owner> {
        None
    }

    /// Hands the directory itself to `owner`, as far as the caller may.
    fn give_to(&self, _owner: Owner) {}

    /// What reading has cost so far, if the files are remote: reached by requests to a service.
    fn traffic(&self) -> Option<Traffic> {
        None
    }
}

/// A file that is being written. One thread may sync while another writes.
pub trait WriteFile: Send + Sync {
    /// Hands all of `bytes` to the operating system. After an error, any prefix may be written.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;

    /// Cuts the file down to `bytes`.
    fn truncate(&self, bytes: u64) -> io::Result<()>;

    /// Sends what has been written on its way to the disk, so that a sync finds less to wait for.
    /// It promises nothing, and a failure shows in that sync.
    fn start_writeback(&self) {}

    /// Makes everything written before the call survive power loss.
    fn sync(&self) -> io::Result<()>;
}

/// A file read by position, from any number of threads.
pub trait ReadFile: Send + Sync {
    /// Its length in bytes, now.
    fn size(&self) -> io::Result<u64>;

    /// Fills `buffer`, or fails with `UnexpectedEof`.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;

    /// The number of its descriptor, where the system limits how many a process has.
    fn descriptor(&self) -> Option<u64> {
        None
    }

    /// Sets a read going without waiting for it, if the file gains by that.
    fn start_read(&self, _extent: Range<u64>) -> Option<StartedRead> {
        None
    }
}

/// Waits for the bytes of a read that is under way.
pub type StartedRead = Box<dyn FnOnce() -> io::Result<Vec<u8>>>;

/// Requests sent, and bytes received.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub requests: u64,
    pub bytes: u64,
}

/// Held until it drops.
pub type Lock = Box<dyn Any + Send + Sync>;

/// Tells a file from another that has taken its name, and from itself after a change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// Stays the same for as long as the file is open. It is 0 where files have none.
    pub inode: u64,
    pub bytes: u64,
    pub modified_nanos: i128,
}

/// Whom files are made for, so that a command run by root leaves them usable.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(unix), allow(dead_code))]
pub struct Owner {
    pub user: u32,
    pub group: u32,
    /// The permissions of their files, if a file showed them.
    pub mode: Option<u32>,
}
