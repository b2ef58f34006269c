//! A file system in memory that can lose power and fail.
//!
//! Each top-level directory is a device of its own, so hard links do not reach across them.
#![cfg_attr(not(test), allow(dead_code, reason = "fuzzing needs no faults"))]

mod disk;
#[cfg(test)]
mod power;

use std::any::Any;
use std::collections::HashSet;
use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;

use super::{Fs, ReadFile, WriteFile};
use disk::{Inode, Key, Node, key};

pub use disk::Disk;

/// What the message of every fault says.
pub const FAULT_MESSAGE: &str = "injected fault";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Create,
    Append,
    Sync,
    Rename,
    Link,
    Remove,
    CreateDir,
    SyncDir,
    Lock,
    Open,
    List,
    Size,
    Read { bytes: usize },
}

impl Call {
    pub fn changes_disk(self) -> bool {
        !matches!(self, Self::Open | Self::List | Self::Size | Self::Read { .. })
    }
}

/// How a call goes wrong. A sync that fails in any way drops the pages that it was to write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It fails and has no effect.
    Io,
    /// It fails for lack of space, after writing half of any bytes.
    DiskFull,
    /// It takes effect and fails all the same, as when a server's reply is lost.
    Unconfirmed,
    /// It claims success and has no effect.
    Ignored,
}

type Watcher = Box<dyn Fn(Call, &str, &MemoryFs) -> Option<Fault> + Send + Sync>;

#[derive(Default)]
struct Machine {
    disk: Mutex<Disk>,
    locks: Mutex<HashSet<Key>>,
}

/// One process's access to a machine. Clones are the same process.
#[derive(Clone, Default)]
pub struct MemoryFs {
    machine: Arc<Machine>,
    watcher: Arc<ArcSwapOption<Watcher>>,
}

impl MemoryFs {
    /// A machine that starts from `disk`, page cache and all.
    pub fn new(disk: Disk) -> Self {
        let machine = Machine { disk: Mutex::new(disk), ..Machine::default() };
        Self { machine: Arc::new(machine), ..Self::default() }
    }

    pub fn another_process(&self) -> Self {
        Self { machine: self.machine.clone(), ..Self::default() }
    }

    /// The machine's state now, which is what killing its processes would leave.
    pub fn disk(&self) -> Disk {
        self.machine.disk.lock().clone()
    }

    /// Runs `watcher` before each of this process's calls, in place of any earlier one. It is
    /// given the path concerned, and may block or use the file system.
    pub fn watch(
        &self,
        watcher: impl Fn(Call, &str, &Self) -> Option<Fault> + Send + Sync + 'static,
    ) {
        self.watcher.store(Some(Arc::new(Box::new(watcher))));
    }

    fn announce(&self, call: Call, key: &str) -> Option<Fault> {
        self.watcher.load_full().and_then(|watcher| watcher(call, key, self))
    }

    fn perform<T: Default>(
        &self,
        call: Call,
        key: &str,
        effect: impl FnOnce(&mut Disk) -> io::Result<T>,
    ) -> io::Result<T> {
        let fault = self.announce(call, key);
        let value = match fault {
            None | Some(Fault::Unconfirmed) => effect(&mut self.machine.disk.lock())?,
            Some(_) => T::default(),
        };
        outcome(fault).map(|()| value)
    }

    fn open_file(&self, path: &Path) -> io::Result<Box<OpenFile>> {
        let key = key(path);
        let inode = self.perform(Call::Open, &key, |disk| disk.inode(&key))?;
        Ok(Box::new(OpenFile { fs: self.clone(), key, inode }))
    }
}

fn outcome(fault: Option<Fault>) -> io::Result<()> {
    match fault {
        None | Some(Fault::Ignored) => Ok(()),
        Some(Fault::DiskFull) => Err(io::Error::new(ErrorKind::StorageFull, FAULT_MESSAGE)),
        Some(Fault::Io | Fault::Unconfirmed) => Err(io::Error::other(FAULT_MESSAGE)),
    }
}

impl Fs for MemoryFs {
    fn absolute(&self, path: &Path) -> io::Result<PathBuf> {
        Ok(Path::new("/").join(path))
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        let key = key(path);
        let inode = self.perform(Call::Create, &key, |disk| disk.create(key.clone()))?;
        Ok(Box::new(OpenFile { fs: self.clone(), key, inode }))
    }

    fn append(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        Ok(self.open_file(path)?)
    }

    fn open(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        Ok(self.open_file(path)?)
    }

    fn open_direct(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        self.open(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let (from, to) = (key(from), key(to));
        assert_eq!(disk::parent(&from), disk::parent(&to), "a store renames within a directory");
        self.perform(Call::Rename, &to, |disk| {
            let node = Node::File(disk.inode(&from)?);
            disk.change(vec![(from, None), (to.clone(), Some(node))]);
            Ok(())
        })
    }

    fn hard_link(&self, from: &Path, to: &Path) -> io::Result<()> {
        let (from, to) = (key(from), key(to));
        self.perform(Call::Link, &to, |disk| {
            if from.split('/').nth(1) != to.split('/').nth(1) {
                return Err(ErrorKind::CrossesDevices.into());
            }
            disk.add_name(to.clone(), Node::File(disk.inode(&from)?))
        })
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let key = key(path);
        self.perform(Call::Remove, &key, |disk| {
            disk.inode(&key).map(|_| disk.change(vec![(key.clone(), None)]))
        })
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        let key = key(path);
        self.perform(Call::CreateDir, &key, |disk| disk.add_name(key.clone(), Node::Directory))
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        let dir = key(dir);
        self.perform(Call::List, &dir, |disk| {
            disk.require_dir(&dir)?;
            Ok(disk.children(&dir).map(|(name, _)| name.into()).collect())
        })
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        let dir = key(dir);
        self.perform(Call::SyncDir, &dir, |disk| disk.sync_dir(&dir))
    }

    fn lock(&self, path: &Path) -> io::Result<Box<dyn Any + Send + Sync>> {
        let key = key(path);
        self.perform(Call::Lock, &key, |disk| {
            disk.inode(&key).or_else(|_| disk.create(key.clone()))
        })?;
        if !self.machine.locks.lock().insert(key.clone()) {
            return Err(ErrorKind::WouldBlock.into());
        }
        Ok(Box::new(Lock(self.machine.clone(), key)))
    }
}

struct Lock(Arc<Machine>, Key);

impl Drop for Lock {
    fn drop(&mut self) {
        self.0.locks.lock().remove(&self.1);
    }
}

struct OpenFile {
    fs: MemoryFs,
    key: Key,
    inode: Inode,
}

impl WriteFile for OpenFile {
    fn append(&self, bytes: &[u8]) -> io::Result<()> {
        let fault = self.fs.announce(Call::Append, &self.key);
        let written = match fault {
            None | Some(Fault::Unconfirmed) => bytes,
            Some(Fault::DiskFull) => &bytes[..bytes.len() / 2],
            Some(Fault::Io | Fault::Ignored) => &[],
        };
        self.fs.machine.disk.lock().file_mut(self.inode).bytes.extend_from_slice(written);
        outcome(fault)
    }

    fn sync(&self) -> io::Result<()> {
        // What is appended while the watcher holds the call up is not covered.
        let covered = self.fs.machine.disk.lock().files[self.inode].bytes.len();
        let fault = self.fs.announce(Call::Sync, &self.key);
        let mut disk = self.fs.machine.disk.lock();
        let file = disk.file_mut(self.inode);
        match fault {
            None => (file.synced_bytes, file.replaced) = (file.synced_bytes.max(covered), None),
            Some(Fault::Ignored) => {}
            Some(_) => file.dropped.push(file.synced_bytes.min(covered)..covered),
        }
        outcome(fault)
    }
}

impl ReadFile for OpenFile {
    fn size(&self) -> io::Result<u64> {
        self.fs.perform(Call::Size, &self.key, |disk| Ok(disk.files[self.inode].bytes.len() as u64))
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.fs.perform(Call::Read { bytes: buffer.len() }, &self.key, |disk| {
            let rest = disk.files[self.inode].bytes.get(offset as usize..).unwrap_or_default();
            buffer.copy_from_slice(rest.get(..buffer.len()).ok_or(ErrorKind::UnexpectedEof)?);
            Ok(())
        })
    }
}
