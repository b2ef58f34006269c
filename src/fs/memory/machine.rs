//! A machine with one disk, and a process that runs on it.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;

use super::descriptors::DescriptorTable;
use super::disk::{Disk, FullPath};
use super::faults::{Call, Fault, outcome};

type Watcher = Box<dyn Fn(Call, &str, &MemoryFs) -> Option<Fault> + Send + Sync>;

/// What all processes share.
#[derive(Default)]
pub(super) struct Machine {
    pub disk: Mutex<Disk>,
    pub locked_dirs: Mutex<HashSet<FullPath>>,
    capacity: Mutex<Option<u64>>,
    pub written_bytes: AtomicU64,
}

/// One process's access to a machine. Clones are the same process.
#[derive(Clone, Default)]
pub struct MemoryFs {
    pub(super) machine: Arc<Machine>,
    watcher: Arc<ArcSwapOption<Watcher>>,
    pub(super) descriptors: Arc<DescriptorTable>,
}

impl MemoryFs {
    /// A machine that starts from `disk`, page cache and all.
    pub fn new(disk: Disk) -> Self {
        let machine = Machine { disk: Mutex::new(disk), ..Machine::default() };
        Self { machine: Arc::new(machine), ..Self::default() }
    }

    /// A process on the same machine, with descriptors of its own and no watcher.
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
        self.descriptors.set_limit(limit);
    }

    /// The bytes of all files that have a name.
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

    /// Tells the watcher of a call that is about to be made, and returns the fault that it chooses.
    pub(super) fn announce(&self, call: Call, path: &str) -> Option<Fault> {
        let watcher = self.watcher.load_full()?;
        watcher(call, path, self)
    }

    /// Announces a call, and runs `effect` unless the fault prevents it.
    pub(super) fn perform<T: Default>(
        &self,
        call: Call,
        path: &str,
        effect: impl FnOnce(&mut Disk) -> io::Result<T>,
    ) -> io::Result<T> {
        let fault = self.announce(call, path);
        let value = match fault {
            None | Some(Fault::Unconfirmed) => effect(&mut self.machine.disk.lock())?,
            Some(_) => T::default(),
        };
        outcome(fault)?;
        Ok(value)
    }

    /// `None` if the capacity has no limit.
    pub(super) fn free_bytes(&self, disk: &Disk) -> Option<u64> {
        let capacity = (*self.machine.capacity.lock())?;
        Some(capacity.saturating_sub(disk.used_bytes()))
    }
}
