//! What a process holds of the file system in memory: directories, files and locks.

use std::any::Any;
use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::disk::{Disk, Inode, Key, Node};
use super::{Call, Descriptors, FAULT_MESSAGE, Fault, MemoryFs, outcome};
use crate::fs::traits::{DirOps, Lock, Owner, ReadFile, Stamp, WriteFile};

const TOO_MANY_OPEN_FILES: i32 = if cfg!(windows) { 4 } else { 24 };

pub struct Descriptor(Arc<Descriptors>);

impl Descriptor {
    pub fn take(fs: &MemoryFs) -> io::Result<Self> {
        let (others, this) =
            (fs.descriptors.open.fetch_add(1, SeqCst), Self(fs.descriptors.clone()));
        match *fs.descriptors.limit.lock() {
            Some(limit) if others >= limit => {
                Err(io::Error::from_raw_os_error(TOO_MANY_OPEN_FILES))
            }
            _ => Ok(this),
        }
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        self.0.open.fetch_sub(1, SeqCst);
    }
}

pub struct MemoryDir {
    pub fs: MemoryFs,
    pub key: Key,
    pub _held: Option<Descriptor>,
}

impl MemoryDir {
    fn child(&self, name: &OsStr) -> Key {
        format!("{}/{}", self.key, name.display()).into()
    }

    fn open_by(
        &self,
        call: Call,
        name: &OsStr,
        find: impl FnOnce(&mut Disk, &Key) -> io::Result<Inode>,
    ) -> io::Result<Box<OpenFile>> {
        let (key, _held) = (self.child(name), Descriptor::take(&self.fs)?);
        let inode = self.fs.perform(call, &key, |disk| find(disk, &key))?;
        Ok(Box::new(OpenFile { fs: self.fs.clone(), key, inode, _held }))
    }
}

impl DirOps for MemoryDir {
    fn create(&self, name: &OsStr, _: Option<Owner>) -> io::Result<Box<dyn WriteFile>> {
        Ok(self.open_by(Call::Create, name, |disk, key| disk.create(key.clone()))?)
    }

    fn reopen(&self, name: &OsStr) -> io::Result<Box<dyn WriteFile>> {
        Ok(self.open_by(Call::Open, name, |disk, key| disk.inode(key))?)
    }

    fn open(&self, name: &OsStr, _direct: bool) -> io::Result<Box<dyn ReadFile>> {
        Ok(self.open_by(Call::Open, name, |disk, key| disk.inode(key))?)
    }

    fn rename(&self, from: &OsStr, to: &OsStr) -> io::Result<()> {
        let (from, to) = (self.child(from), self.child(to));
        self.fs.perform(Call::Rename, &to, |disk| {
            let node = Node::File(disk.inode(&from)?);
            disk.change(vec![(from, None), (to.clone(), Some(node))]);
            Ok(())
        })
    }

    fn link(&self, name: &OsStr, into: &dyn DirOps) -> io::Result<()> {
        let into: &Self = (into as &dyn Any).downcast_ref().ok_or(ErrorKind::CrossesDevices)?;
        let (from, to) = (self.child(name), into.child(name));
        self.fs.perform(Call::Link, &to, |disk| {
            if from.split('/').nth(1) != to.split('/').nth(1) {
                return Err(ErrorKind::CrossesDevices.into());
            }
            disk.add_name(to.clone(), Node::File(disk.inode(&from)?))
        })
    }

    fn remove(&self, name: &OsStr) -> io::Result<()> {
        let key = self.child(name);
        self.fs.perform(Call::Remove, &key, |disk| {
            disk.inode(&key).map(|_| disk.change(vec![(key.clone(), None)]))
        })
    }

    fn list(&self) -> io::Result<Vec<OsString>> {
        let _held = Descriptor::take(&self.fs)?;
        self.fs.perform(Call::List, &self.key, |disk| {
            disk.require_dir(&self.key)?;
            Ok(disk.children(&self.key).map(|(name, _)| name.into()).collect())
        })
    }

    fn sync(&self) -> io::Result<()> {
        self.fs.perform(Call::SyncDir, &self.key, |disk| disk.sync_dir(&self.key))
    }

    fn lock(self: Arc<Self>, name: &OsStr, _: Option<Owner>) -> io::Result<Lock> {
        let find =
            |disk: &mut Disk, key: &Key| disk.inode(key).or_else(|_| disk.create(key.clone()));
        let file = self.open_by(Call::Lock, name, find)?;
        if !self.fs.machine.locks.lock().insert(self.key.clone()) {
            return Err(ErrorKind::WouldBlock.into());
        }
        Ok(Box::new((DirLock(self), file)))
    }

    fn stamp(&self, name: &OsStr) -> io::Result<Stamp> {
        let disk = self.fs.machine.disk.lock();
        let inode = disk.inode(&self.child(name))?;
        let file = &disk.files[inode];
        Ok(Stamp {
            inode: inode as u64,
            bytes: file.bytes.len() as u64,
            modified_nanos: file.writes.into(),
        })
    }

    fn free_bytes(&self) -> Option<u64> {
        self.fs.free_bytes(&self.fs.machine.disk.lock())
    }
}

struct DirLock(Arc<MemoryDir>);

impl Drop for DirLock {
    fn drop(&mut self) {
        self.0.fs.machine.locks.lock().remove(&self.0.key);
    }
}

struct OpenFile {
    fs: MemoryFs,
    key: Key,
    inode: Inode,
    _held: Descriptor,
}

impl WriteFile for OpenFile {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let (fault, start) = (self.fs.announce(Call::Write, &self.key), offset as usize);
        let mut disk = self.fs.machine.disk.lock();
        let allocated = disk.files[self.inode].bytes.len().saturating_sub(start) as u64;
        let room = self.fs.free_bytes(&disk).map_or(u64::MAX, |free| free + allocated);
        let written = match fault {
            None | Some(Fault::Unconfirmed) => &bytes[..room.min(bytes.len() as u64) as usize],
            Some(Fault::DiskFull) => &bytes[..bytes.len() / 2],
            Some(Fault::Io | Fault::Ignored) => &[],
        };
        disk.file_mut(self.inode).write(written, start);
        self.fs.machine.written_bytes.fetch_add(written.len() as u64, SeqCst);
        outcome(fault)?;
        match fault.is_none() && written.len() < bytes.len() {
            true => Err(io::Error::new(ErrorKind::StorageFull, FAULT_MESSAGE)),
            false => Ok(()),
        }
    }

    fn truncate(&self, bytes: u64) -> io::Result<()> {
        self.fs.perform(Call::Truncate, &self.key, |disk| {
            let file = disk.file_mut(self.inode);
            file.bytes.truncate(bytes as usize);
            file.synced_bytes = file.synced_bytes.min(file.bytes.len());
            Ok(())
        })
    }

    fn sync(&self) -> io::Result<()> {
        // What is written while the watcher holds the call up is not covered.
        let before = self.fs.machine.disk.lock().files[self.inode].clone();
        let fault = self.fs.announce(Call::Sync, &self.key);
        let mut disk = self.fs.machine.disk.lock();
        let now = &disk.files[self.inode];
        let covered = match Arc::ptr_eq(&before, now) {
            true => now.bytes.len(),
            false => crate::base::key::shared_len(&before.bytes, &now.bytes),
        };
        let covered_overwrites = before.overwrites.len().min(now.overwrites.len());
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
