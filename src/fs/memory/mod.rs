//! A file system in memory that can lose power, fail, and run short of space and descriptors.
//!
//! Each top-level directory is a device of its own, so hard links do not reach across them.
#![cfg_attr(not(test), allow(dead_code, reason = "fuzzing needs no faults"))]

mod disk;
mod handles;
#[cfg(test)]
mod power;

use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;

use super::traits::{DirOps, Fs};
use disk::{Key, Node, key};
use handles::{Descriptor, MemoryDir};

pub use disk::Disk;

/// What the message of every fault says.
pub const FAULT_MESSAGE: &str = "injected fault";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Create,
    Write,
    Truncate,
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
    capacity: Mutex<Option<u64>>,
    written_bytes: AtomicU64,
}

/// One process's access to a machine. Clones are the same process.
#[derive(Clone, Default)]
pub struct MemoryFs {
    machine: Arc<Machine>,
    watcher: Arc<ArcSwapOption<Watcher>>,
    descriptors: Arc<Descriptors>,
}

#[derive(Default)]
struct Descriptors {
    open: AtomicUsize,
    limit: Mutex<Option<usize>>,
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

    /// How many bytes the machine's files may take. Lowering it is what another's file does.
    pub fn set_capacity(&self, bytes: Option<u64>) {
        *self.machine.capacity.lock() = bytes;
    }

    /// How many descriptors this process may have open.
    pub fn set_descriptor_limit(&self, limit: Option<usize>) {
        *self.descriptors.limit.lock() = limit;
    }

    pub fn used_bytes(&self) -> u64 {
        self.machine.disk.lock().used_bytes()
    }

    /// All that has been written on this machine.
    pub fn written_bytes(&self) -> u64 {
        self.machine.written_bytes.load(SeqCst)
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

    fn free_bytes(&self, disk: &Disk) -> Option<u64> {
        self.machine.capacity.lock().map(|capacity| capacity.saturating_sub(disk.used_bytes()))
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

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        let key = key(path);
        self.perform(Call::CreateDir, &key, |disk| disk.add_name(key.clone(), Node::Directory))
    }

    fn dir_at(&self, path: &Path) -> Arc<dyn DirOps> {
        Arc::new(MemoryDir { fs: self.clone(), key: key(path), _held: None })
    }

    fn hold_dir(&self, path: &Path) -> io::Result<Arc<dyn DirOps>> {
        let (key, held) = (key(path), Descriptor::take(self)?);
        self.perform(Call::Open, &key, |disk| disk.require_dir(&key))?;
        Ok(Arc::new(MemoryDir { fs: self.clone(), key, _held: Some(held) }))
    }
}
