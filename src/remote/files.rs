//! A backup as a directory that can only be read.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::RwLock;

use super::client::Client;
use super::inventory::{Inventory, StoredFile};
use super::piece::PIECE_BYTES;
use super::read_ahead::ReadAhead;
use crate::base::error::{Error, Result};
use crate::fs::{Dir, DirOps, Lock, Owner, Pool, ReadFile, Stamp, StartedRead, Traffic, WriteFile};
use crate::storage::names::FileName;

pub struct Files {
    client: Client,
    path: std::path::PathBuf,
    by_name: HashMap<FileName, File>,
}

#[derive(Clone)]
struct File {
    client: Client,
    stored: Arc<StoredFile>,
    size: u64,
    /// The file from its `tail_offset` on, while that is kept.
    tail: Arc<RwLock<Option<Bytes>>>,
    read_ahead: Arc<ReadAhead>,
}

impl Files {
    /// Fetches at once all that opening backup `id` will read, but for what `earlier` has.
    pub fn fetch(
        client: &Client,
        id: u64,
        inventory: Inventory,
        earlier: Option<&Self>,
    ) -> Result<Arc<Self>> {
        let (path, read_ahead) = (client.path_of(&format!("backup {id}")), Arc::default());
        let file = |stored: StoredFile| {
            let known = earlier.and_then(|files| files.by_name.get(&stored.name));
            let tail = known.filter(|file| *file.stored == stored);
            let tail = Arc::new(RwLock::new(tail.and_then(|file| file.tail.read().clone())));
            let (client, read_ahead) = (client.clone(), Arc::clone(&read_ahead));
            (
                stored.name,
                File { client, size: stored.bytes(), stored: stored.into(), tail, read_ahead },
            )
        };
        let by_name: HashMap<_, _> = inventory.files.into_iter().map(file).collect();
        let lacking = by_name.values().filter(|file| file.tail.read().is_none());
        let started: Vec<_> =
            lacking.map(|file| (file, file.start(file.stored.tail_offset..file.size))).collect();
        for (file, finish) in started {
            let tail = finish().map_err(|cause| {
                let path = path.join(file.stored.name.text());
                match cause.kind() {
                    ErrorKind::NotFound => Error::stale(path),
                    _ => Error::io("read", &path, cause),
                }
            })?;
            *file.tail.write() = Some(tail.into());
        }
        Ok(Arc::new(Self { client: client.clone(), path, by_name }))
    }

    pub fn dir(self: &Arc<Self>) -> Dir {
        Dir::new(self.clone(), &self.path, Pool::new(usize::MAX))
    }

    /// Frees what an open store has its own copy of.
    pub fn drop_tails(&self) {
        self.by_name.values().for_each(|file| *file.tail.write() = None);
    }

    fn file(&self, name: &OsStr) -> io::Result<&File> {
        Ok(FileName::parse(name)
            .and_then(|name| self.by_name.get(&name))
            .ok_or(ErrorKind::NotFound)?)
    }
}

impl File {
    /// Sends a request for each piece that `extent`, which lies within the file, touches.
    fn start(&self, extent: Range<u64>) -> impl FnOnce() -> io::Result<Vec<u8>> + use<> {
        let (mut offset, mut requests) = (extent.start, Vec::new());
        while offset < extent.end {
            let (piece, start) = ((offset / PIECE_BYTES) as usize, offset % PIECE_BYTES);
            let bytes = (PIECE_BYTES - start).min(extent.end - offset);
            requests
                .push(self.stored.pieces[piece].fetch_range(&self.client, start..start + bytes));
            offset += bytes;
        }
        move || {
            let mut bytes = Vec::new();
            bytes.try_reserve_exact((extent.end - extent.start) as usize)?;
            for request in requests {
                bytes.extend_from_slice(&request.wait()?);
            }
            Ok(bytes)
        }
    }
}

impl ReadFile for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let end = offset.checked_add(buffer.len() as u64).filter(|&end| end <= self.size);
        let extent = offset..end.ok_or(ErrorKind::UnexpectedEof)?;
        let tail = self.tail.read().clone();
        let bytes = match tail.zip(offset.checked_sub(self.stored.tail_offset)) {
            Some((tail, start)) => tail.slice(start as usize..),
            None => {
                let fetch = |extent| self.start(extent)().map(Bytes::from);
                self.read_ahead.read((self.stored.name, self.size), extent, fetch)?
            }
        };
        buffer.copy_from_slice(&bytes[..buffer.len()]);
        Ok(())
    }

    fn start_read(&self, extent: Range<u64>) -> Option<StartedRead> {
        (extent.end <= self.size).then(|| Box::new(self.start(extent)) as StartedRead)
    }
}

fn read_only<T>() -> io::Result<T> {
    Err(ErrorKind::ReadOnlyFilesystem.into())
}

impl DirOps for Files {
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
