//! An open file in memory.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::descriptors::Descriptor;
use super::disk::{Disk, FullPath, Inode};
use super::faults::{Call, Fault, outcome};
use super::machine::MemoryFs;
use crate::base::key::shared_len;
use crate::fs::traits::{ReadFile, WriteFile};

/// A file that a process has open. It outlasts its name.
pub struct MemoryFile {
    pub fs: MemoryFs,
    /// The name by which it was opened.
    pub path: FullPath,
    pub inode: Inode,
    pub _descriptor: Descriptor,
}

impl MemoryFile {
    /// How many bytes can be written from `start` on. Writing over old bytes takes no more space.
    fn space_from(&self, disk: &Disk, start: usize) -> u64 {
        let allocated = disk.files[self.inode].bytes.len().saturating_sub(start) as u64;
        match self.fs.free_bytes(disk) {
            Some(free) => free + allocated,
            None => u64::MAX,
        }
    }
}

impl WriteFile for MemoryFile {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let fault = self.fs.announce(Call::Write, &self.path);
        let start = offset as usize;
        let mut disk = self.fs.machine.disk.lock();

        let fitting = self.space_from(&disk, start).min(bytes.len() as u64) as usize;
        let written = match fault {
            None | Some(Fault::Unconfirmed) => fitting,
            Some(Fault::DiskFull) => bytes.len() / 2,
            Some(Fault::Io | Fault::Ignored) => 0,
        };
        disk.file_mut(self.inode).write(&bytes[..written], start);
        self.fs.machine.written_bytes.fetch_add(written as u64, SeqCst);

        if fault.is_none() && written < bytes.len() {
            return outcome(Some(Fault::DiskFull));
        }
        outcome(fault)
    }

    fn truncate(&self, bytes: u64) -> io::Result<()> {
        self.fs.perform(Call::Truncate, &self.path, |disk| {
            let file = disk.file_mut(self.inode);
            file.bytes.truncate(bytes as usize);
            file.synced_bytes = file.synced_bytes.min(file.bytes.len());
            Ok(())
        })
    }

    fn sync(&self) -> io::Result<()> {
        // What is written while the watcher holds the call up is not covered.
        let before = self.fs.machine.disk.lock().files[self.inode].clone();
        let fault = self.fs.announce(Call::Sync, &self.path);
        let mut disk = self.fs.machine.disk.lock();
        let now = &disk.files[self.inode];
        let is_unchanged = Arc::ptr_eq(&before, now);
        let covered =
            if is_unchanged { now.bytes.len() } else { shared_len(&before.bytes, &now.bytes) };
        let covered_overwrites = before.overwrites.len().min(now.overwrites.len());
        // Otherwise changing the file would copy it.
        drop(before);

        let file = disk.file_mut(self.inode);
        match fault {
            None => {
                file.synced_bytes = file.synced_bytes.max(covered);
                file.overwrites.drain(..covered_overwrites);
            }
            Some(Fault::Ignored) => {}
            Some(_) => file.dropped.push(file.synced_bytes.min(covered)..covered),
        }
        outcome(fault)
    }
}

impl ReadFile for MemoryFile {
    fn size(&self) -> io::Result<u64> {
        self.fs.perform(
            Call::Size,
            &self.path,
            |disk| Ok(disk.files[self.inode].bytes.len() as u64),
        )
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.fs.perform(Call::Read { bytes: buffer.len() }, &self.path, |disk| {
            let rest = disk.files[self.inode].bytes.get(offset as usize..).unwrap_or_default();
            buffer.copy_from_slice(rest.get(..buffer.len()).ok_or(ErrorKind::UnexpectedEof)?);
            Ok(())
        })
    }
}
