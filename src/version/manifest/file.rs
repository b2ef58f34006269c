//! The manifest as a file, and how a reader tells a torn tail from damage.
//!
//! ```text
//! signature | slot | snapshot | edits | edits | ...
//! ```
//!
//! Invariant: the slot holds a length up to which the file is synced, since it is overwritten only
//! after a sync. So a bad record within that length is damage, and one beyond it is a torn tail.
//!
//! The slot itself may be torn. Then the reader falls back on this: each record is synced before
//! the next is written, so a bad record that has a good one after it is damage.
//!
//! A *sealed* manifest is a snapshot that says that nothing follows it. Any flaw in it is damage.

use std::io::ErrorKind;
use std::path::Path;

use bytes::BufMut;

use super::codec::unknown_feature;
use super::delta::Delta;
use super::legacy;
use super::records::{FORMAT, Manifest};
use crate::base::encoding::{CHECKSUM_BYTES, Decoder, Encode, Signature, salt_at, strip_checksum};
use crate::base::error::{During, Error, Malformed, Result};
use crate::fs::Dir;
use crate::storage::MANIFEST_SLOT;
use crate::storage::names::FileName;

const SIGNATURE: Signature = Signature { magic: *b"SKIP.MAN", version: FORMAT };
const SNAPSHOT_OFFSET: usize = MANIFEST_SLOT.end;

const SNAPSHOT_TAG: u8 = 1;
const EDITS_TAG: u8 = 2;

/// How often a reader looks again at a manifest that seems damaged and keeps changing.
const MAX_READS: usize = 100;

/// A whole manifest that holds only `snapshot`, an encoded delta whose salt is `salt`.
pub fn encode_file(snapshot: &[u8], salt: Option<u32>) -> Vec<u8> {
    let record = encode_record(SNAPSHOT_TAG, snapshot, 0, SNAPSHOT_OFFSET as u64);
    let file_bytes = SNAPSHOT_OFFSET + record.len();

    let mut out = Vec::with_capacity(file_bytes);
    SIGNATURE.encode(&mut out);
    out.extend(encode_slot(file_bytes as u64, salt.unwrap_or(0)));
    out.extend(record);
    out
}

/// The record that appends `edits`, an encoded delta, to a manifest that ends at `offset`.
pub fn encode_edits(edits: &[u8], salt: u32, offset: u64) -> Vec<u8> {
    encode_record(EDITS_TAG, edits, salt, offset)
}

pub fn encode_slot(synced_bytes: u64, salt: u32) -> Vec<u8> {
    let mut out = Vec::new();
    out.put_u64_le(synced_bytes);
    out.put_checksum(0, salt_at(salt, MANIFEST_SLOT.start as u64));
    out
}

fn encode_record(tag: u8, body: &[u8], salt: u32, offset: u64) -> Vec<u8> {
    let mut out = vec![tag];
    out.put_string(body);
    out.put_checksum(0, salt_at(salt, offset));
    out
}

impl Manifest {
    /// Reads the manifest in `dir`, to which a writer may be appending.
    pub fn read(dir: &Dir) -> Result<Self> {
        let path = dir.path_of(FileName::Manifest.text());
        let mut contents = read_contents(dir, &path)?;
        for _ in 0..MAX_READS {
            let damage = match Self::decode(&contents, &path) {
                Err(damage @ Error::Damaged { .. }) => damage,
                decoded => return decoded,
            };

            // A read that meets a write can see a part of it. Damage stays as it is.
            let latest = read_contents(dir, &path)?;
            if latest == contents {
                return Err(damage);
            }
            contents = latest;
        }
        Err(Error::stale(path))
    }

    pub(super) fn decode(contents: &[u8], path: &Path) -> Result<Self> {
        let format = SIGNATURE.version_of(contents, path, 0)?;
        if format == FORMAT {
            return Reader { contents, path }.read();
        }
        let decoded = legacy::decode(format, &contents[Signature::BYTES..]);
        decoded.map_err(|malformed| malformed.at(path, Signature::BYTES as u64))
    }
}

fn read_contents(dir: &Dir, path: &Path) -> Result<Vec<u8>> {
    let file = dir.open(FileName::Manifest.text(), false)?;

    // The slot is read before the size, so that it cannot be ahead of the bytes that are read.
    let mut contents = vec![0; SNAPSHOT_OFFSET];
    match file.read_at(&mut contents, 0) {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => contents.clear(),
        read => {
            read.during("read", path)?;
            // Someone else's file of this name may be of any size.
            SIGNATURE.version_of(&contents, path, 0)?;
        }
    }

    let start = contents.len();
    contents.resize(file.size().during("read", path)? as usize, 0);
    if let Some(rest) = contents.get_mut(start..) {
        file.read_at(rest, start as u64).during("read", path)?;
    }
    Ok(contents)
}

/// A record whose checksum is good.
struct Record<'a> {
    body: &'a [u8],
    offset: usize,
    end: usize,
}

/// Decodes the contents of a manifest of the present format.
struct Reader<'a> {
    contents: &'a [u8],
    path: &'a Path,
}

impl<'a> Reader<'a> {
    fn read(&self) -> Result<Manifest> {
        if self.contents.len() < SNAPSHOT_OFFSET {
            return Err(self.damage(MANIFEST_SLOT.start, Malformed("the file is too short")));
        }
        let record = self.record_at(SNAPSHOT_OFFSET, SNAPSHOT_TAG, 0);
        let record = record.map_err(|malformed| self.damage(SNAPSHOT_OFFSET, malformed))?;
        let mut manifest = Manifest { format: FORMAT, ..Manifest::default() };
        let snapshot = self.delta_in(&record)?;
        let salt = snapshot.salt;
        snapshot.apply_to(&mut manifest).map_err(|error| self.damage(record.offset, error))?;

        match salt {
            None => self.check_seal(record.end)?,
            Some(salt) => self.apply_edits(&mut manifest, record.end, salt)?,
        }
        manifest.check().map_err(|malformed| self.damage(SNAPSHOT_OFFSET, malformed))?;
        Ok(manifest)
    }

    fn check_seal(&self, snapshot_end: usize) -> Result<()> {
        if self.synced_bytes(0) != Some(snapshot_end as u64) {
            return Err(self.damage(MANIFEST_SLOT.start, Malformed("the length is wrong")));
        }
        if self.contents.len() > snapshot_end {
            return Err(self.damage(snapshot_end, Malformed("bytes follow the manifest's end")));
        }
        Ok(())
    }

    /// Applies the records that follow the snapshot, up to the first bad one.
    fn apply_edits(&self, manifest: &mut Manifest, snapshot_end: usize, salt: u32) -> Result<()> {
        let mut offset = snapshot_end;
        let flaw = loop {
            let record = match self.record_at(offset, EDITS_TAG, salt) {
                Ok(record) => record,
                Err(malformed) => break malformed,
            };
            let applied = self.delta_in(&record)?.apply_to(manifest);
            applied.map_err(|malformed| self.damage(offset, malformed))?;
            offset = record.end;
        };

        let synced_bytes = self.synced_bytes(salt);
        let is_damage = match synced_bytes {
            Some(synced_bytes) => (offset as u64) < synced_bytes,
            None => self.has_record_after(offset, salt),
        };
        if is_damage {
            return Err(self.damage(offset, flaw));
        }
        manifest.may_be_unsynced = offset as u64 > synced_bytes.unwrap_or(snapshot_end as u64);
        Ok(())
    }

    /// What the slot says, unless its checksum is bad.
    fn synced_bytes(&self, salt: u32) -> Option<u64> {
        let salt = salt_at(salt, MANIFEST_SLOT.start as u64);
        let slot = strip_checksum(&self.contents[MANIFEST_SLOT], salt).ok()?;
        Decoder::new(slot).u64().ok()
    }

    fn has_record_after(&self, offset: usize, salt: u32) -> bool {
        let mut later_offsets = offset + 1..self.contents.len();
        later_offsets.any(|later| self.record_at(later, EDITS_TAG, salt).is_ok())
    }

    fn record_at(&self, offset: usize, tag: u8, salt: u32) -> Result<Record<'a>, Malformed> {
        let mut input = Decoder::new(&self.contents[offset..]);
        if input.u8()? != tag {
            return Err(Malformed("a record is of the wrong kind"));
        }
        let body = input.string()?;
        input.bytes(CHECKSUM_BYTES)?;

        let end = self.contents.len() - input.rest().len();
        strip_checksum(&self.contents[offset..end], salt_at(salt, offset as u64))?;
        Ok(Record { body, offset, end })
    }

    fn delta_in(&self, record: &Record<'_>) -> Result<Delta> {
        let damage = |malformed| self.damage(record.offset, malformed);
        if let Some(feature) = unknown_feature(record.body).map_err(damage)? {
            return Err(Error::NewerFormat {
                path: self.path.into(),
                found: FORMAT,
                supported: FORMAT,
                feature: Some(feature),
            });
        }
        Delta::decode(record.body).map_err(damage)
    }

    fn damage(&self, offset: usize, malformed: Malformed) -> Error {
        malformed.at(self.path, offset as u64)
    }
}
