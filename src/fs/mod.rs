//! The file system, as much of it as a store needs. All I/O goes through these traits, so
//! that tests can cut the power or fail any single call.

#[cfg(target_os = "linux")]
mod direct;
#[cfg(any(test, fuzzing))]
pub mod memory;
mod real;

use std::any::Any;
use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

use crate::error::{During, Result};

pub use real::{RealFs, open_file_limit};

/// Names and directories. A change to a directory (a file created, renamed, linked or removed,
/// a directory made) may be lost with the power, in any order, until `sync_dir` returns.
pub trait Fs: Send + Sync {
    /// A name for `path` that does not depend on the working directory.
    fn absolute(&self, path: &Path) -> io::Result<PathBuf>;
    /// Creates an empty file, in place of any file of that name.
    fn create(&self, path: &Path) -> io::Result<Box<dyn WriteFile>>;
    /// Opens an existing file to add to its end.
    fn append(&self, path: &Path) -> io::Result<Box<dyn WriteFile>>;
    /// Opens a file to read. It stays readable after its name is removed.
    fn open(&self, path: &Path) -> io::Result<Box<dyn ReadFile>>;
    /// Like `open`, but reads bypass the page cache.
    fn open_direct(&self, path: &Path) -> io::Result<Box<dyn ReadFile>>;
    /// Gives a file a new name, in place of any file of that name, in one step.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// Makes one directory. Fails with `AlreadyExists`, or `NotFound` if its parent is missing.
    fn create_dir(&self, path: &Path) -> io::Result<()>;
    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>>;
    fn sync_dir(&self, dir: &Path) -> io::Result<()>;
    /// Locks a file, creating it if need be, until the guard drops. Fails with `WouldBlock`
    /// while anyone else, in this process or another, holds it.
    fn lock(&self, path: &Path) -> io::Result<Box<dyn Any + Send + Sync>>;
}

/// A file that grows at its end. One thread may sync while another appends.
pub trait WriteFile: Send + Sync {
    /// Hands all of `bytes` to the operating system. After an error, any prefix may be written.
    fn append(&self, bytes: &[u8]) -> io::Result<()>;
    /// Makes everything appended before the call survive power loss.
    fn sync(&self) -> io::Result<()>;
}

/// A file read by position, from any number of threads.
pub trait ReadFile: Send + Sync {
    fn size(&self) -> io::Result<u64>;
    /// Fills `buffer`, or fails with `UnexpectedEof`.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
}

/// The directory that holds `path`, also where `path` is a bare name.
pub fn parent(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    }
}

/// Makes `dir` and its missing ancestors, so that they survive power loss.
pub fn create_dirs(fs: &dyn Fs, dir: &Path) -> Result<()> {
    let above = parent(dir);
    let mut created = fs.create_dir(dir);
    if created.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::NotFound) && above != dir
    {
        create_dirs(fs, above)?;
        created = fs.create_dir(dir);
    }
    match created {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
            return Err(error).during("create", dir);
        }
        _ => {}
    }
    // Higher directories may be as new, but may also lie on file systems that cannot sync.
    above.ancestors().skip(1).for_each(|higher| drop(fs.sync_dir(higher)));
    // Also if it was there: whoever made it may not have synced its name.
    match fs.sync_dir(above) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
        synced => synced.during("sync", above),
    }
}

/// Replaces `path` by way of `scratch`, so that after a crash it holds the old bytes or the new.
pub fn replace(fs: &dyn Fs, path: &Path, scratch: &Path, bytes: &[u8]) -> Result<()> {
    let file = fs.create(scratch).during("create", scratch)?;
    file.append(bytes).during("write", scratch)?;
    file.sync().during("sync", scratch)?;
    drop(file);
    fs.rename(scratch, path).during("replace", path)?;
    fs.sync_dir(parent(path)).during("sync", parent(path))
}
