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

use super::file::sync_directory;
use super::traits::{DirOps, Lock, Owner, ReadFile, Stamp, WriteFile};
use crate::base::process::Process;

const NEW_FILE: OFlags = OFlags::WRONLY.union(OFlags::CREATE).union(OFlags::EXCL);

/// The descriptor is replaced only in a forked child, which thereby lets go of its parent's lock.
pub struct HeldDir(ArcSwap<File>);

fn open_at(dir: impl AsFd, name: &OsStr, flags: OFlags) -> Result<File, Errno> {
    let mode = Mode::from_raw_mode(0o666);
    retry_on_intr(|| fs::openat(&dir, name, flags | OFlags::CLOEXEC, mode)).map(File::from)
}

impl HeldDir {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self(ArcSwap::from_pointee(open_at(fs::CWD, path.as_ref(), OFlags::DIRECTORY)?)))
    }

    fn fd(&self) -> Arc<File> {
        self.0.load_full()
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
}

/// Only root may give a file away. Anyone else can at most share it with a common group.
fn hand_over(file: &File, Owner { user, group, .. }: Owner) {
    let (user, group) = (Some(Uid::from_raw(user)), Some(Gid::from_raw(group)));
    let _ = fs::fchown(file, user, group).or_else(|_| fs::fchown(file, None, group));
}

impl DirOps for HeldDir {
    fn create(&self, name: &OsStr, owner: Option<Owner>) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(self.create_for(name, owner)?))
    }

    fn reopen(&self, name: &OsStr) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(open_at(self.fd(), name, OFlags::WRONLY)?))
    }

    fn open(&self, name: &OsStr, direct: bool) -> io::Result<Box<dyn ReadFile>> {
        if !direct {
            return Ok(Box::new(open_at(self.fd(), name, OFlags::RDONLY)?));
        }
        #[cfg(target_os = "linux")]
        return Ok(Box::new(super::direct::DirectFile::open(|flags| {
            open_at(self.fd(), name, flags)
        })?));
        #[cfg(not(target_os = "linux"))]
        return Err(io::Error::new(ErrorKind::Unsupported, "direct reads need Linux"));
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
        let take = |file: &File| fs::flock(file, FlockOperation::NonBlockingLockExclusive);
        if take(&self.fd()) == Err(Errno::WOULDBLOCK) {
            return Err(ErrorKind::WouldBlock.into());
        }
        let mut lock = HeldLock { dir: self.clone(), file: None, process: Process::current() };
        let file = match self.create_for(name, owner) {
            // Someone else's file can be locked too, where it may only be read.
            Err(Errno::EXIST) => match open_at(self.fd(), name, OFlags::WRONLY) {
                Err(Errno::ACCESS) if may_change(&self.fd()) => {
                    open_at(self.fd(), name, OFlags::RDONLY)
                }
                opened => opened,
            },
            created => created,
        };
        take(lock.file.insert(file?))?;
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
        let stat = fs::statx(self.fd(), name, AtFlags::empty(), fs::StatxFlags::INO);
        stat.map(|stat| stat.stx_ino).or_else(|_| self.stamp(name).map(|stamp| stamp.inode))
    }

    fn free_bytes(&self) -> Option<u64> {
        // A file system with no size to speak of reports none.
        let volume = fs::fstatvfs(self.fd()).ok().filter(|volume| volume.f_blocks > 0)?;
        Some(volume.f_bavail.saturating_mul(volume.f_frsize))
    }

    #[allow(clippy::unnecessary_cast, reason = "the types differ between systems")]
    fn owner_of(&self, name: &OsStr) -> Option<Owner> {
        let stat = fs::statat(self.fd(), name, AtFlags::empty()).ok()?;
        let is_file = FileType::from_raw_mode(stat.st_mode as _) == FileType::RegularFile;
        let mode = is_file.then_some(stat.st_mode as u32 & 0o666);
        let is_others = stat.st_uid != rustix::process::geteuid().as_raw();
        is_others.then_some(Owner { user: stat.st_uid, group: stat.st_gid, mode })
    }

    fn give_to(&self, owner: Owner) {
        hand_over(&self.fd(), owner);
    }
}

fn may_change(dir: &File) -> bool {
    fs::accessat(dir, ".", fs::Access::WRITE_OK, AtFlags::empty()).is_ok()
}

struct HeldLock {
    dir: Arc<HeldDir>,
    file: Option<File>,
    process: Process,
}

impl Drop for HeldLock {
    fn drop(&mut self) {
        if self.process.is_current() {
            // Closing is not enough: any child shares the descriptors.
            for file in self.file.iter().chain([&*self.dir.fd()]) {
                let _ = fs::flock(file, FlockOperation::Unlock);
            }
        } else if let Ok(own) = open_at(self.dir.fd(), ".".as_ref(), OFlags::DIRECTORY) {
            // A child must not unlock, which would free its parent's locks. It only stops sharing.
            self.dir.0.store(Arc::new(own));
        }
    }
}
