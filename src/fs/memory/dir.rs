//! The directories of the file system in memory.

use std::any::Any;
use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::descriptors::Descriptor;
use super::disk::{Disk, FullPath, Inode, NameChange, Node, full_path};
use super::faults::Call;
use super::file::MemoryFile;
use super::machine::MemoryFs;
use crate::fs::traits::{DirOps, Fs, Lock, Owner, ReadFile, Stamp, WriteFile};

impl Fs for MemoryFs {
    fn absolute(&self, path: &Path) -> io::Result<PathBuf> {
        Ok(Path::new("/").join(path))
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        let path = full_path(path);
        self.perform(Call::CreateDir, &path, |disk| disk.add_name(path.clone(), Node::Directory))
    }

    fn dir_at(&self, path: &Path) -> Arc<dyn DirOps> {
        Arc::new(MemoryDir { fs: self.clone(), path: full_path(path), _descriptor: None })
    }

    fn hold_dir(&self, path: &Path) -> io::Result<Arc<dyn DirOps>> {
        let path = full_path(path);
        let descriptor = self.descriptors.take()?;
        self.perform(Call::Open, &path, |disk| disk.require_dir(&path))?;
        Ok(Arc::new(MemoryDir { fs: self.clone(), path, _descriptor: Some(descriptor) }))
    }
}

struct MemoryDir {
    fs: MemoryFs,
    path: FullPath,
    /// Only a directory that is held takes one.
    _descriptor: Option<Descriptor>,
}

impl MemoryDir {
    fn child(&self, name: &OsStr) -> FullPath {
        format!("{}/{}", self.path, name.display()).into()
    }

    /// Opens the file that `find` finds or creates.
    fn open_by(
        &self,
        call: Call,
        name: &OsStr,
        find: impl FnOnce(&mut Disk, &FullPath) -> io::Result<Inode>,
    ) -> io::Result<Box<MemoryFile>> {
        let path = self.child(name);
        let descriptor = self.fs.descriptors.take()?;
        let inode = self.fs.perform(call, &path, |disk| find(disk, &path))?;
        Ok(Box::new(MemoryFile { fs: self.fs.clone(), path, inode, _descriptor: descriptor }))
    }
}

/// The top-level directory.
fn device_of(path: &str) -> Option<&str> {
    path.split('/').nth(1)
}

impl DirOps for MemoryDir {
    fn create(&self, name: &OsStr, _: Option<Owner>) -> io::Result<Box<dyn WriteFile>> {
        Ok(self.open_by(Call::Create, name, |disk, path| disk.create(path.clone()))?)
    }

    fn reopen(&self, name: &OsStr) -> io::Result<Box<dyn WriteFile>> {
        Ok(self.open_by(Call::Open, name, |disk, path| disk.inode(path))?)
    }

    fn open(&self, name: &OsStr, _direct: bool) -> io::Result<Box<dyn ReadFile>> {
        Ok(self.open_by(Call::Open, name, |disk, path| disk.inode(path))?)
    }

    fn rename(&self, from: &OsStr, to: &OsStr) -> io::Result<()> {
        let from = self.child(from);
        let to = self.child(to);
        self.fs.perform(Call::Rename, &to, |disk| {
            let node = Node::File(disk.inode(&from)?);
            let old_name = NameChange { path: from, node: None };
            let new_name = NameChange { path: to.clone(), node: Some(node) };
            disk.change(vec![old_name, new_name]);
            Ok(())
        })
    }

    fn link(&self, name: &OsStr, into: &dyn DirOps) -> io::Result<()> {
        let into: &Self = (into as &dyn Any).downcast_ref().ok_or(ErrorKind::CrossesDevices)?;
        let from = self.child(name);
        let to = into.child(name);
        self.fs.perform(Call::Link, &to, |disk| {
            if device_of(&from) != device_of(&to) {
                return Err(ErrorKind::CrossesDevices.into());
            }
            disk.add_name(to.clone(), Node::File(disk.inode(&from)?))
        })
    }

    fn remove(&self, name: &OsStr) -> io::Result<()> {
        let path = self.child(name);
        self.fs.perform(Call::Remove, &path, |disk| {
            disk.inode(&path)?;
            disk.change(vec![NameChange { path: path.clone(), node: None }]);
            Ok(())
        })
    }

    fn list(&self) -> io::Result<Vec<OsString>> {
        let _descriptor = self.fs.descriptors.take()?;
        self.fs.perform(Call::List, &self.path, |disk| {
            disk.require_dir(&self.path)?;
            Ok(disk.children(&self.path).map(|(name, _)| name.into()).collect())
        })
    }

    fn sync(&self) -> io::Result<()> {
        self.fs.perform(Call::SyncDir, &self.path, |disk| disk.sync_dir(&self.path))
    }

    fn lock(self: Arc<Self>, name: &OsStr, _: Option<Owner>) -> io::Result<Lock> {
        let find_or_create = |disk: &mut Disk, path: &FullPath| {
            disk.inode(path).or_else(|_| disk.create(path.clone()))
        };
        let file = self.open_by(Call::Lock, name, find_or_create)?;
        if !self.fs.machine.locked_dirs.lock().insert(self.path.clone()) {
            return Err(ErrorKind::WouldBlock.into());
        }
        Ok(Box::new(DirLock { dir: self, _file: file }))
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

/// A directory's lock, which takes a descriptor as a real one does.
struct DirLock {
    dir: Arc<MemoryDir>,
    _file: Box<MemoryFile>,
}

impl Drop for DirLock {
    fn drop(&mut self) {
        self.dir.fs.machine.locked_dirs.lock().remove(&self.dir.path);
    }
}
