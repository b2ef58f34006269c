//! A directory in memory, for the files that a backup makes of the memtables. So a backup works
//! on a full disk, and one that is killed leaves nothing there.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use crate::fs::{DirOps, Owner, ReadFile, Stamp, WriteFile};

#[derive(Default)]
pub struct Scratch(Mutex<HashMap<OsString, File>>);

#[derive(Clone, Default)]
struct File(Arc<RwLock<Vec<u8>>>);

impl Scratch {
    fn file(&self, name: &OsStr) -> io::Result<File> {
        Ok(self.0.lock().get(name).ok_or(ErrorKind::NotFound)?.clone())
    }
}

impl DirOps for Scratch {
    fn create(&self, name: &OsStr, _: Option<Owner>) -> io::Result<Box<dyn WriteFile>> {
        if self.file(name).is_ok() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        Ok(Box::new(self.0.lock().entry(name.into()).or_default().clone()))
    }

    fn reopen(&self, name: &OsStr) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(self.file(name)?))
    }

    fn open(&self, name: &OsStr, _: bool) -> io::Result<Box<dyn ReadFile>> {
        Ok(Box::new(self.file(name)?))
    }

    fn rename(&self, from: &OsStr, to: &OsStr) -> io::Result<()> {
        let mut files = self.0.lock();
        let file = files.remove(from).ok_or(ErrorKind::NotFound)?;
        files.insert(to.into(), file);
        Ok(())
    }

    fn link(&self, _: &OsStr, _: &dyn DirOps) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    fn remove(&self, name: &OsStr) -> io::Result<()> {
        Ok(self.0.lock().remove(name).map(drop).ok_or(ErrorKind::NotFound)?)
    }

    fn list(&self) -> io::Result<Vec<OsString>> {
        Ok(self.0.lock().keys().cloned().collect())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn lock(self: Arc<Self>, _: &OsStr, _: Option<Owner>) -> io::Result<crate::fs::Lock> {
        Err(ErrorKind::Unsupported.into())
    }

    fn stamp(&self, name: &OsStr) -> io::Result<Stamp> {
        Ok(Stamp { inode: 0, bytes: self.file(name)?.size()?, modified_nanos: 0 })
    }

    fn free_bytes(&self) -> Option<u64> {
        None
    }
}

impl WriteFile for File {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let (mut content, end) = (self.0.write(), offset as usize + bytes.len());
        if let Some(more) = end.checked_sub(content.len()) {
            content.try_reserve(more)?;
            content.resize(end, 0);
        }
        content[offset as usize..end].copy_from_slice(bytes);
        Ok(())
    }

    fn truncate(&self, bytes: u64) -> io::Result<()> {
        self.0.write().resize(bytes as usize, 0);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

impl ReadFile for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.read().len() as u64)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        io::Read::read_exact(&mut self.0.read().get(offset as usize..).unwrap_or_default(), buffer)
    }
}
