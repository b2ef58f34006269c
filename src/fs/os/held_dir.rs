//! A directory held by a descriptor, so that nothing which takes its path is ever touched.

use std::any::Any;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use arc_swap::ArcSwap;
use rustix::fs::{self, AtFlags, FileType, FlockOperation, Gid, Mode, OFlags, Uid};
use rustix::io::{Errno, retry_on_intr};

use super::sync::sync_directory;
use crate::base::runtime::process::Process;
use crate::fs::traits::{DirOps, Lock, Owner, ReadFile, Stamp, WriteFile};

const NEW_FILE: OFlags = OFlags::WRONLY.union(OFlags::CREATE).union(OFlags::EXCL);

/// The directory that was at a path when it was opened, wherever it has been moved since.
pub struct HeldDir {
    /// It is replaced only in a forked child, which thereby lets go of its parent's lock.
    descriptor: ArcSwap<File>,
}

fn open_at(dir: impl AsFd, name: &OsStr, flags: OFlags) -> Result<File, Errno> {
    let mode = Mode::from_raw_mode(0o666);
    retry_on_intr(|| fs::openat(&dir, name, flags | OFlags::CLOEXEC, mode)).map(File::from)
}

impl HeldDir {
    pub fn open(path: &Path) -> io::Result<Self> {
        let descriptor = open_at(fs::CWD, path.as_ref(), OFlags::DIRECTORY)?;
        Ok(Self { descriptor: ArcSwap::from_pointee(descriptor) })
    }

    fn fd(&self) -> Arc<File> {
        self.descriptor.load_full()
    }

    fn create_for(&self, name: &OsStr, owner: Option<Owner>) -> Result<File, Errno> {
        let file = open_at(self.fd(), name, NEW_FILE)?;
        if let Some(owner) = owner {
            if let Some(mode) = owner.mode {
                let _ = fs::fchmod(&file, Mode::from_raw_mode(mode as fs::RawMode));
            }
            hand_over(&file, owner);
        }
        Ok(file)
    }

    #[cfg(target_os = "linux")]
    fn open_direct(&self, name: &OsStr) -> io::Result<Box<dyn ReadFile>> {
        let file = super::direct::DirectFile::open(|flags| open_at(self.fd(), name, flags))?;
        Ok(Box::new(file))
    }

    #[cfg(not(target_os = "linux"))]
    fn open_direct(&self, _name: &OsStr) -> io::Result<Box<dyn ReadFile>> {
        Err(io::Error::new(ErrorKind::Unsupported, "direct reads need Linux"))
    }

    fn open_lock_file(&self, name: &OsStr, owner: Option<Owner>) -> Result<File, Errno> {
        match self.create_for(name, owner) {
            Err(Errno::EXIST) => {}
            created => return created,
        }
        match open_at(self.fd(), name, OFlags::WRONLY) {
            // Someone else's file can be locked too, where it may only be read.
            Err(Errno::ACCESS) if may_change(&self.fd()) => {
                open_at(self.fd(), name, OFlags::RDONLY)
            }
            opened => opened,
        }
    }
}

fn try_lock(file: &File) -> Result<(), Errno> {
    fs::flock(file, FlockOperation::NonBlockingLockExclusive)
}

/// Only root may give a file away. Anyone else can at most share it with a common group.
fn hand_over(file: &File, owner: Owner) {
    let user = Uid::from_raw(owner.user);
    let group = Gid::from_raw(owner.group);
    if fs::fchown(file, Some(user), Some(group)).is_err() {
        let _ = fs::fchown(file, None, Some(group));
    }
}

impl DirOps for HeldDir {
    fn create(&self, name: &OsStr, owner: Option<Owner>) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(self.create_for(name, owner)?))
    }

    fn reopen(&self, name: &OsStr) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(open_at(self.fd(), name, OFlags::WRONLY)?))
    }

    fn open(&self, name: &OsStr, direct: bool) -> io::Result<Box<dyn ReadFile>> {
        if direct {
            return self.open_direct(name);
        }
        Ok(Box::new(open_at(self.fd(), name, OFlags::RDONLY)?))
    }

    fn rename(&self, from: &OsStr, to: &OsStr) -> io::Result<()> {
        Ok(fs::renameat(self.fd(), from, self.fd(), to)?)
    }

    fn link(&self, name: &OsStr, into: &dyn DirOps) -> io::Result<()> {
        let into: &Self = (into as &dyn Any).downcast_ref().ok_or(ErrorKind::CrossesDevices)?;
        Ok(fs::linkat(self.fd(), name, into.fd(), name, AtFlags::empty())?)
    }

    fn remove(&self, name: &OsStr) -> io::Result<()> {
        Ok(fs::unlinkat(self.fd(), name, AtFlags::empty())?)
    }

    fn list(&self) -> io::Result<Vec<OsString>> {
        let mut names = Vec::new();
        for entry in fs::Dir::read_from(self.fd())? {
            names.push(OsStr::from_bytes(entry?.file_name().to_bytes()).to_owned());
        }
        names.retain(|name| name != "." && name != "..");
        Ok(names)
    }

    fn sync(&self) -> io::Result<()> {
        sync_directory(&self.fd())
    }

    /// The lock on the directory holds when the file is removed. The one on the file is what
    /// the first release takes, and what works on file systems that lock only files.
    fn lock(self: Arc<Self>, name: &OsStr, owner: Option<Owner>) -> io::Result<Lock> {
        if try_lock(&self.fd()) == Err(Errno::WOULDBLOCK) {
            return Err(ErrorKind::WouldBlock.into());
        }

        // From here on, a failure unlocks the directory by dropping this.
        let mut lock = HeldLock { dir: self.clone(), file: None, process: Process::current() };
        let file = lock.file.insert(self.open_lock_file(name, owner)?);
        try_lock(file)?;
        Ok(Box::new(lock))
    }

    #[allow(clippy::unnecessary_cast, reason = "the types differ between systems")]
    fn stamp(&self, name: &OsStr) -> io::Result<Stamp> {
        let stat = fs::statat(self.fd(), name, AtFlags::empty())?;
        let modified_nanos = stat.st_mtime as i128 * 1_000_000_000 + stat.st_mtime_nsec as i128;
        Ok(Stamp { inode: stat.st_ino as u64, bytes: stat.st_size as u64, modified_nanos })
    }

    /// Once it has been asked for a file's times, Linux gives the next write a time of its own,
    /// and the next sync has the inode to write as well.
    #[cfg(target_os = "linux")]
    fn inode(&self, name: &OsStr) -> io::Result<u64> {
        match fs::statx(self.fd(), name, AtFlags::empty(), fs::StatxFlags::INO) {
            Ok(stat) => Ok(stat.stx_ino),
            Err(_) => Ok(self.stamp(name)?.inode),
        }
    }

    fn free_bytes(&self) -> Option<u64> {
        let volume = fs::fstatvfs(self.fd()).ok()?;
        // A file system with no size to speak of reports none.
        if volume.f_blocks == 0 {
            return None;
        }
        Some(volume.f_bavail.saturating_mul(volume.f_frsize))
    }

    #[allow(clippy::unnecessary_cast, reason = "the types differ between systems")]
    fn owner_of(&self, name: &OsStr) -> Option<Owner> {
        let stat = fs::statat(self.fd(), name, AtFlags::empty()).ok()?;
        if stat.st_uid == rustix::process::geteuid().as_raw() {
            return None;
        }

        let is_file = FileType::from_raw_mode(stat.st_mode as _) == FileType::RegularFile;
        let mode = if is_file { Some(stat.st_mode as u32 & 0o666) } else { None };
        Some(Owner { user: stat.st_uid, group: stat.st_gid, mode })
    }

    fn give_to(&self, owner: Owner) {
        hand_over(&self.fd(), owner);
    }
}

fn may_change(dir: &File) -> bool {
    fs::accessat(dir, ".", fs::Access::WRITE_OK, AtFlags::empty()).is_ok()
}

/// The locks on a directory and on its lock file.
struct HeldLock {
    dir: Arc<HeldDir>,
    file: Option<File>,
    process: Process,
}

impl Drop for HeldLock {
    fn drop(&mut self) {
        if self.process.is_current() {
            // Closing is not enough: any child shares the descriptors.
            if let Some(file) = &self.file {
                let _ = fs::flock(file, FlockOperation::Unlock);
            }
            let _ = fs::flock(self.dir.fd(), FlockOperation::Unlock);
        } else if let Ok(own) = open_at(self.dir.fd(), ".".as_ref(), OFlags::DIRECTORY) {
            // A child must not unlock, which would free its parent's locks. It only stops sharing.
            self.dir.descriptor.store(Arc::new(own));
        }
    }
}
