//! A directory as the rest of the crate uses it: errors name the file, and descriptors are pooled.

use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::pool::{OpenFile, Pool, PooledFile, RemovedBy};
use super::traits::{DirOps, Fs, Lock, Owner, ReadFile, Stamp, Traffic, WriteFile};
use crate::base::error::{During, Error, Result, Shortage};

/// A directory, with the pool that its open files count against.
#[derive(Clone)]
pub struct Dir {
    ops: Arc<dyn DirOps>,
    /// Where it was when it was opened. It serves only for messages.
    pub path: PathBuf,
    pool: Arc<Pool>,
    /// Whom new files are made for, if not for the caller.
    pub owner: Option<Owner>,
}

/// A file that is being written.
pub struct Output {
    file: Box<dyn WriteFile>,
    pub path: PathBuf,
}

impl Dir {
    /// The directory that `ops` reaches. Messages call it `path`.
    pub fn new(ops: Arc<dyn DirOps>, path: &Path, pool: Arc<Pool>) -> Self {
        Self { ops, path: path.into(), pool, owner: None }
    }

    /// The directory that is at `path` now, wherever it is moved.
    pub fn hold(fs: &dyn Fs, path: &Path, pool: Arc<Pool>) -> Result<Self> {
        let ops = with_descriptor(&pool, || fs.hold_dir(path)).during("list", path)?;
        Ok(Self::new(ops, path, pool))
    }

    /// The directory of a lone file, and the file's name in it.
    pub fn of_file(fs: &dyn Fs, path: &Path) -> Result<(Self, OsString)> {
        let (Some(dir), Some(name)) = (path.parent(), path.file_name()) else {
            return Err(Error::io("open", path, ErrorKind::IsADirectory.into()));
        };
        Ok((Self::new(fs.dir_at(dir), dir, Pool::new(usize::MAX)), name.into()))
    }

    /// What messages call the file `name`.
    pub fn path_of(&self, name: impl AsRef<OsStr>) -> PathBuf {
        self.path.join(name.as_ref())
    }

    /// Creates an empty file. One that had the name is unlinked, never written through.
    pub fn create(&self, name: impl AsRef<OsStr>) -> Result<Output> {
        let name = name.as_ref();
        let path = self.path_of(name);
        let create = || with_descriptor(&self.pool, || self.ops.create(name, self.owner));
        let file = match create() {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                self.ops.remove(name).during("create", &path)?;
                create()
            }
            created => created,
        };
        Ok(Output { file: file.during("create", &path)?, path })
    }

    /// Opens an existing file to write to it.
    pub fn reopen(&self, name: impl AsRef<OsStr>) -> Result<Output> {
        let file = self.open_with(name.as_ref(), |name| self.ops.reopen(name))?;
        Ok(Output { file, path: self.path_of(name) })
    }

    /// Opens a file to read, past the page cache if `direct`. The pool does not count it.
    pub fn open(&self, name: impl AsRef<OsStr>, direct: bool) -> Result<Box<dyn ReadFile>> {
        self.open_with(name.as_ref(), |name| self.ops.open(name, direct))
    }

    /// Opens a file into `slot`, where it stays until the pool needs its descriptor.
    pub fn open_pooled(
        &self,
        slot: &Arc<PooledFile>,
        name: &OsStr,
        direct: bool,
        removed_by: RemovedBy,
    ) -> Result<OpenFile> {
        let file = Arc::new(self.open(name, direct)?);
        self.pool.admit(slot, file.clone(), removed_by);
        Ok(file)
    }

    /// Gives a file a new name, in place of any file of that name, in one step.
    pub fn rename(&self, from: impl AsRef<OsStr>, to: impl AsRef<OsStr>) -> Result<()> {
        self.ops.rename(from.as_ref(), to.as_ref()).during("replace", &self.path_of(to))
    }

    /// Gives a file the same name in another directory too.
    pub fn link(&self, name: impl AsRef<OsStr>, into: &Self) -> Result<()> {
        self.ops.link(name.as_ref(), &*into.ops).during("link", &into.path_of(name))
    }

    /// Removes a name. The file lasts while it is open.
    pub fn remove(&self, name: impl AsRef<OsStr>) -> Result<()> {
        self.ops.remove(name.as_ref()).during("remove", &self.path_of(name))
    }

    /// The names in the directory, in no order.
    pub fn list(&self) -> Result<Vec<OsString>> {
        with_descriptor(&self.pool, || self.ops.list()).during("list", &self.path)
    }

    /// Makes all changes of names so far survive power loss.
    pub fn sync(&self) -> Result<()> {
        self.ops.sync().during("sync", &self.path)
    }

    /// Locks the directory and the file `name`, or fails with `Error::Locked`.
    pub fn lock(&self, name: impl AsRef<OsStr>) -> Result<Lock> {
        let locked =
            with_descriptor(&self.pool, || self.ops.clone().lock(name.as_ref(), self.owner));
        locked.map_err(|cause| match cause.kind() {
            ErrorKind::WouldBlock => Error::Locked { path: self.path.clone() },
            _ => Error::io("lock", &self.path_of(name), cause),
        })
    }

    /// What tells the file `name` from another, and from itself after a change.
    pub fn stamp(&self, name: impl AsRef<OsStr>) -> Result<Stamp> {
        self.ops.stamp(name.as_ref()).map_err(|cause| Error::io("find", &self.path_of(name), cause))
    }

    /// The inode of the stamp, which may be cheaper to get alone.
    pub fn inode(&self, name: impl AsRef<OsStr>) -> Result<u64> {
        self.ops.inode(name.as_ref()).map_err(|cause| Error::io("find", &self.path_of(name), cause))
    }

    /// How much more may be written to the volume, if the file system tells.
    pub fn free_bytes(&self) -> Option<u64> {
        self.ops.free_bytes()
    }

    /// What reading has cost so far, if the files are remote.
    pub fn traffic(&self) -> Option<Traffic> {
        self.ops.traffic()
    }

    /// Whose `name` is, if it is not the caller's.
    pub fn owner_of(&self, name: impl AsRef<OsStr>) -> Option<Owner> {
        self.ops.owner_of(name.as_ref())
    }

    /// Hands the directory itself to its files' owner.
    pub fn hand_over(&self) {
        if let Some(owner) = self.owner {
            self.ops.give_to(owner);
        }
    }

    fn open_with<T>(&self, name: &OsStr, open: impl Fn(&OsStr) -> io::Result<T>) -> Result<T> {
        let opened = with_descriptor(&self.pool, || open(name));
        opened.map_err(|cause| Error::io("open", &self.path_of(name), cause))
    }
}

/// Where the process has no descriptor left, `open` gets one of the pool's.
fn with_descriptor<T>(pool: &Pool, open: impl Fn() -> io::Result<T>) -> io::Result<T> {
    loop {
        let error = match open() {
            Ok(opened) => return Ok(opened),
            Err(error) => error,
        };
        if Shortage::of(&error) != Some(Shortage::Descriptors) || !pool.evict_one() {
            return Err(error);
        }
    }
}

impl Output {
    /// After an error, any prefix of `bytes` may have been written.
    #[inline]
    pub fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.file.write_at(bytes, offset).during("write", &self.path)
    }

    /// Sends what has been written on its way to the disk, and promises nothing.
    pub fn start_writeback(&self) {
        self.file.start_writeback();
    }

    /// Cuts the file down to `bytes`.
    pub fn truncate(&self, bytes: u64) -> Result<()> {
        self.file.truncate(bytes).during("truncate", &self.path)
    }

    /// Makes everything written before the call survive power loss.
    pub fn sync(&self) -> Result<()> {
        self.file.sync().during("sync", &self.path)
    }
}
