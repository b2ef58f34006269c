//! The ownership check: is the manifest in the directory still the one that this handle knows?
//!
//! If it is not, someone has put other files in the store's place, and this handle must not touch
//! them. The check compares the file's stamp, which takes no read. A file can be touched or get
//! another inode and still be the same, so where the stamps differ the contents decide.

use std::ops::Range;

use super::names::FileName;
use crate::base::error::{During, Error, Result};
use crate::fs::{Dir, Stamp};

/// The only bytes of a manifest that are ever overwritten. They say how much of it is synced.
pub const MANIFEST_SLOT: Range<usize> = 16..28;

/// The manifest as this handle last read or wrote it.
pub struct KnownManifest {
    stamp: Stamp,
    contents: Digest,
}

impl KnownManifest {
    pub fn new(stamp: Stamp, contents: &[u8]) -> Self {
        Self { stamp, contents: Digest::of(contents) }
    }

    /// Takes the manifest that is in `dir` now.
    pub fn read(dir: &Dir) -> Result<Self> {
        let stamp = dir.stamp(FileName::Manifest.text())?;
        Ok(Self::new(stamp, &read_start(dir, stamp.bytes as usize)?))
    }

    /// Takes note of bytes that this handle has added at the end.
    pub fn extend(&mut self, bytes: &[u8]) {
        self.contents.add(bytes);
    }

    /// Takes the file's new stamp, after this handle has written to it or has tried to.
    pub fn restamp(&mut self, dir: &Dir) -> Result<()> {
        let stamp = dir.stamp(FileName::Manifest.text())?;
        if stamp.inode == self.stamp.inode {
            self.stamp = stamp;
        }
        Ok(())
    }

    /// Fails with `Displaced` if `dir` has another manifest, or none.
    pub fn check(&mut self, dir: &Dir) -> Result<()> {
        match self.is_in(dir) {
            Ok(true) => Ok(()),
            Err(error) if !error.is_not_found() => Err(error),
            _ => Err(Error::Displaced { path: dir.path_of(FileName::Manifest.text()) }),
        }
    }

    fn is_in(&mut self, dir: &Dir) -> Result<bool> {
        let stamp = dir.stamp(FileName::Manifest.text())?;
        if stamp == self.stamp {
            return Ok(true);
        }
        if stamp.bytes != self.stamp.bytes {
            return Ok(false);
        }

        // A failed append may have left more bytes than the digest covers.
        let is_same = Digest::of(&read_start(dir, self.contents.bytes)?) == self.contents;
        if is_same {
            self.stamp = stamp;
        }
        Ok(is_same)
    }
}

fn read_start(dir: &Dir, length: usize) -> Result<Vec<u8>> {
    let name = FileName::Manifest.text();
    let mut bytes = vec![0; length];
    dir.open(&name, false)?.read_at(&mut bytes, 0).during("read", &dir.path_of(name))?;
    Ok(bytes)
}

/// The FNV-1a hash of a manifest's first bytes, but for the slot.
///
/// A CRC-32 would not do. Each record ends in its own, and so all records of one length would
/// add the same to it.
#[derive(PartialEq, Eq)]
struct Digest {
    bytes: usize,
    hash: u64,
}

impl Digest {
    const OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
    const PRIME: u64 = 0x100_0000_01b3;

    fn of(contents: &[u8]) -> Self {
        let mut digest = Self { bytes: 0, hash: Self::OFFSET_BASIS };
        digest.add(contents);
        digest
    }

    fn add(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            if !MANIFEST_SLOT.contains(&self.bytes) {
                self.hash = (self.hash ^ u64::from(byte)).wrapping_mul(Self::PRIME);
            }
            self.bytes += 1;
        }
    }
}
