//! A directory in memory, for the files that a backup makes of the memtables. So a backup works
//! on a full disk, and one that is killed leaves nothing there.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind, Read};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use crate::fs::{DirOps, Lock, Owner, ReadFile, Stamp, WriteFile};

#[derive(Default)]
pub struct Scratch {
    files: Mutex<HashMap<OsString, ScratchFile>>,
}

#[derive(Clone, Default)]
struct ScratchFile {
    content: Arc<RwLock<Vec<u8>>>,
}

impl Scratch {
    fn file(&self, name: &OsStr) -> io::Result<ScratchFile> {
        let file = self.files.lock().get(name).cloned();
        file.ok_or(ErrorKind::NotFound.into())
    }
}

impl DirOps for Scratch {
    fn create(&self, name: &OsStr, _: Option<Owner>) -> io::Result<Box<dyn WriteFile>> {
        let mut files = self.files.lock();
        if files.contains_key(name) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        let file = ScratchFile::default();
        files.insert(name.into(), file.clone());
        Ok(Box::new(file))
    }

    fn reopen(&self, name: &OsStr) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(self.file(name)?))
    }

    fn open(&self, name: &OsStr, _: bool) -> io::Result<Box<dyn ReadFile>> {
        Ok(Box::new(self.file(name)?))
    }

    fn rename(&self, from: &OsStr, to: &OsStr) -> io::Result<()> {
        let mut files = self.files.lock();
        let file = files.remove(from).ok_or(ErrorKind::NotFound)?;
        files.insert(to.into(), file);
        Ok(())
    }

    fn link(&self, _: &OsStr, _: &dyn DirOps) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    fn remove(&self, name: &OsStr) -> io::Result<()> {
        self.files.lock().remove(name).ok_or(ErrorKind::NotFound)?;
        Ok(())
    }

    fn list(&self) -> io::Result<Vec<OsString>> {
        Ok(self.files.lock().keys().cloned().collect())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn lock(self: Arc<Self>, _: &OsStr, _: Option<Owner>) -> io::Result<Lock> {
        Err(ErrorKind::Unsupported.into())
    }

    fn stamp(&self, name: &OsStr) -> io::Result<Stamp> {
        Ok(Stamp { inode: 0, bytes: self.file(name)?.size()?, modified_nanos: 0 })
    }

    fn free_bytes(&self) -> Option<u64> {
        None
    }
}

impl WriteFile for ScratchFile {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut content = self.content.write();
        let end = offset as usize + bytes.len();
        if let Some(more) = end.checked_sub(content.len()) {
            content.try_reserve(more)?;
            content.resize(end, 0);
        }
        content[offset as usize..end].copy_from_slice(bytes);
        Ok(())
    }

    fn truncate(&self, bytes: u64) -> io::Result<()> {
        self.content.write().resize(bytes as usize, 0);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

impl ReadFile for ScratchFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.content.read().len() as u64)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let content = self.content.read();
        let mut rest = content.get(offset as usize..).unwrap_or_default();
        rest.read_exact(buffer)
    }
}
