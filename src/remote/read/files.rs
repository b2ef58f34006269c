//! A backup as a directory that can only be read. The engine opens it like any other.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::RwLock;

use super::read_ahead::ReadAhead;
use crate::base::error::{Error, Result};
use crate::fs::{Dir, DirOps, Lock, Owner, Pool, ReadFile, Stamp, StartedRead, Traffic, WriteFile};
use crate::remote::client::{Client, Pending};
use crate::remote::format::piece::PIECE_BYTES;
use crate::remote::format::{Inventory, StoredFile};
use crate::storage::names::FileName;

pub struct BackupFiles {
    client: Client,
    /// What messages call the directory.
    path: PathBuf,
    by_name: HashMap<FileName, BackupFile>,
}

#[derive(Clone)]
struct BackupFile {
    client: Client,
    stored: Arc<StoredFile>,
    size: u64,
    /// The file from its `tail_offset` on, while that is kept.
    tail: Arc<RwLock<Option<Bytes>>>,
    read_ahead: Arc<ReadAhead>,
}

/// A read that is under way, with a request for each piece that it touches.
struct RangeRead {
    requests: Vec<Pending<Bytes>>,
    bytes: u64,
}

impl BackupFiles {
    /// Fetches at once all that opening backup `id` will read, but for what `earlier` has.
    pub fn fetch(
        client: &Client,
        id: u64,
        inventory: Inventory,
        earlier: Option<&Self>,
    ) -> Result<Arc<Self>> {
        let read_ahead = Arc::new(ReadAhead::default());
        let mut by_name = HashMap::new();
        for stored in inventory.files {
            let tail = earlier.and_then(|earlier| earlier.tail_of(&stored));
            let file = BackupFile {
                client: client.clone(),
                size: stored.bytes(),
                stored: Arc::new(stored),
                tail: Arc::new(RwLock::new(tail)),
                read_ahead: read_ahead.clone(),
            };
            by_name.insert(file.stored.name, file);
        }

        let path = client.path_of(&format!("backup {id}"));
        let files = Self { client: client.clone(), path, by_name };
        files.fetch_missing_tails()?;
        Ok(Arc::new(files))
    }

    pub fn dir(self: &Arc<Self>) -> Dir {
        Dir::new(self.clone(), &self.path, Pool::new(usize::MAX))
    }

    /// Frees what an open store has its own copy of.
    pub fn drop_tails(&self) {
        for file in self.by_name.values() {
            *file.tail.write() = None;
        }
    }

    /// The tail of `stored`, if this backup has the very same file.
    fn tail_of(&self, stored: &StoredFile) -> Option<Bytes> {
        let file = self.by_name.get(&stored.name)?;
        if *file.stored == *stored { file.tail.read().clone() } else { None }
    }

    fn fetch_missing_tails(&self) -> Result<()> {
        let mut reads = Vec::new();
        for file in self.by_name.values() {
            if file.tail.read().is_none() {
                reads.push((file, file.start(file.stored.tail_offset..file.size)));
            }
        }

        for (file, read) in reads {
            let path = self.path.join(file.stored.name.text());
            match read.wait() {
                Ok(tail) => *file.tail.write() = Some(tail.into()),
                Err(cause) if cause.kind() == ErrorKind::NotFound => {
                    return Err(Error::stale(path));
                }
                Err(cause) => return Err(Error::io("read", &path, cause)),
            }
        }
        Ok(())
    }

    fn file(&self, name: &OsStr) -> io::Result<&BackupFile> {
        let file = FileName::parse(name).and_then(|name| self.by_name.get(&name));
        file.ok_or(ErrorKind::NotFound.into())
    }
}

impl BackupFile {
    /// `extent` must lie within the file.
    fn start(&self, extent: Range<u64>) -> RangeRead {
        let mut requests = Vec::new();
        let mut offset = extent.start;
        while offset < extent.end {
            let piece = &self.stored.pieces[(offset / PIECE_BYTES) as usize];
            let start = offset % PIECE_BYTES;
            let bytes = (PIECE_BYTES - start).min(extent.end - offset);
            requests.push(piece.fetch_range(&self.client, start..start + bytes));
            offset += bytes;
        }
        RangeRead { requests, bytes: extent.end - extent.start }
    }

    /// The rest of the file from `offset` on, if that is in memory.
    fn kept_from(&self, offset: u64) -> Option<Bytes> {
        let start = offset.checked_sub(self.stored.tail_offset)?;
        Some(self.tail.read().as_ref()?.slice(start as usize..))
    }
}

impl RangeRead {
    fn wait(self) -> io::Result<Vec<u8>> {
        let mut content = Vec::new();
        content.try_reserve_exact(self.bytes as usize)?;
        for request in self.requests {
            content.extend_from_slice(&request.wait()?);
        }
        Ok(content)
    }
}

impl ReadFile for BackupFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let end = match offset.checked_add(buffer.len() as u64) {
            Some(end) if end <= self.size => end,
            _ => return Err(ErrorKind::UnexpectedEof.into()),
        };
        let bytes = match self.kept_from(offset) {
            Some(bytes) => bytes,
            None => {
                let fetch = |extent| self.start(extent).wait().map(Bytes::from);
                self.read_ahead.read(self.stored.name, self.size, offset..end, fetch)?
            }
        };
        buffer.copy_from_slice(&bytes[..buffer.len()]);
        Ok(())
    }

    fn start_read(&self, extent: Range<u64>) -> Option<StartedRead> {
        if extent.end > self.size {
            return None;
        }
        let read = self.start(extent);
        Some(Box::new(move || read.wait()))
    }
}

fn read_only<T>() -> io::Result<T> {
    Err(ErrorKind::ReadOnlyFilesystem.into())
}

impl DirOps for BackupFiles {
    fn open(&self, name: &OsStr, _: bool) -> io::Result<Box<dyn ReadFile>> {
        Ok(Box::new(self.file(name)?.clone()))
    }

    fn list(&self) -> io::Result<Vec<OsString>> {
        Ok(self.by_name.keys().map(|name| name.text().into()).collect())
    }

    fn stamp(&self, name: &OsStr) -> io::Result<Stamp> {
        Ok(Stamp { inode: 0, bytes: self.file(name)?.size, modified_nanos: 0 })
    }

    fn traffic(&self) -> Option<Traffic> {
        Some(self.client.traffic())
    }

    fn free_bytes(&self) -> Option<u64> {
        None
    }

    fn link(&self, _: &OsStr, _: &dyn DirOps) -> io::Result<()> {
        Err(ErrorKind::CrossesDevices.into())
    }

    fn create(&self, _: &OsStr, _: Option<Owner>) -> io::Result<Box<dyn WriteFile>> {
        read_only()
    }

    fn reopen(&self, _: &OsStr) -> io::Result<Box<dyn WriteFile>> {
        read_only()
    }

    fn rename(&self, _: &OsStr, _: &OsStr) -> io::Result<()> {
        read_only()
    }

    fn remove(&self, _: &OsStr) -> io::Result<()> {
        read_only()
    }

    fn sync(&self) -> io::Result<()> {
        read_only()
    }

    fn lock(self: Arc<Self>, _: &OsStr, _: Option<Owner>) -> io::Result<Lock> {
        read_only()
    }
}
