//! The list of backups, and its bytes.

use std::path::Path;
use std::time::{Duration, SystemTime};

use bytes::{BufMut, Bytes};

use super::piece::Piece;
use crate::base::encoding::{Decoder, Encode, Signature, strip_checksum};
use crate::base::error::{Malformed, Result};
use crate::base::sequence::Sequence;
use crate::storage::names::MAX_NUMBER;

pub const SIGNATURE: Signature = Signature { magic: *b"SKIP.CAT", version: 2 };
const STORE_TAG: u64 = 1;
const BACKUP_TAG: u64 = 2;
const FIRST_COPY_TAG: u64 = 3;
/// The year 9999, which every system's clock can hold.
const MAX_MILLIS: u64 = 253_402_300_799_000;

/// One backup of a store.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Backup {
    /// Counts from 1 in the order in which backups were completed, and is never used again.
    pub id: u64,
    /// When the store was as the backup has it, by the clock of the machine that made it.
    pub time: SystemTime,
    /// The size of the store that a restore makes.
    pub bytes: u64,
    pub(in crate::remote) inventory: Piece,
    /// The last commit that it holds, or zero if that was not recorded.
    pub(in crate::remote) sequence: Sequence,
}

#[derive(Clone, Default)]
pub struct Catalog {
    pub store_id: u64,
    /// Each prune that removes a backup starts a new one.
    pub generation: u64,
    /// Oldest first. The newest is never removed.
    pub backups: Vec<Backup>,
    /// Whether the next number is meant for a second copy of this catalog.
    pub is_first_copy: bool,
}

impl Catalog {
    /// The id of the latest backup, or 0.
    pub fn latest_id(&self) -> u64 {
        self.backups.last().map_or(0, |latest| latest.id)
    }

    pub fn encode(&self) -> Bytes {
        let mut out = Vec::new();
        SIGNATURE.encode(&mut out);
        out.put_field(STORE_TAG, |out| {
            out.put_u64_le(self.store_id);
            out.put_varint(self.generation);
        });
        for backup in &self.backups {
            out.put_field(BACKUP_TAG, |out| backup.encode(out));
        }
        if self.is_first_copy {
            out.put_field(FIRST_COPY_TAG, |_| {});
        }
        out.put_checksum(0, 0);
        out.into()
    }

    /// Reads the bytes of the object at `path`.
    pub fn decode(bytes: &[u8], path: &Path) -> Result<Self> {
        let as_damage = |malformed: Malformed| malformed.at(path, 0);
        let signed = strip_checksum(bytes, 0).map_err(as_damage)?;
        let fields = SIGNATURE.strip(signed, path, 0)?;
        Self::decode_fields(Decoder::new(fields)).map_err(as_damage)
    }

    fn decode_fields(mut input: Decoder<'_>) -> Result<Self, Malformed> {
        let mut catalog = Self::default();
        while let Some((tag, mut field)) = input.field()? {
            match tag {
                STORE_TAG => {
                    catalog.store_id = field.u64()?;
                    catalog.generation = field.varint()?;
                }
                BACKUP_TAG => catalog.backups.push(Backup::decode(field)?),
                FIRST_COPY_TAG => catalog.is_first_copy = true,
                _ => {}
            }
        }

        let is_sound = catalog.generation <= MAX_NUMBER
            && !catalog.backups.is_empty()
            && catalog.latest_id() <= MAX_NUMBER
            && catalog.backups.is_sorted_by(|older, newer| older.id < newer.id);
        if !is_sound {
            return Err(Malformed("the catalog contradicts itself"));
        }
        Ok(catalog)
    }
}

impl Backup {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.id);
        out.put_varint(to_millis(self.time));
        out.put_varint(self.bytes);
        self.inventory.encode(out);
        out.put_varint(self.sequence.0);
    }

    fn decode(mut field: Decoder<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            id: field.varint()?,
            time: from_millis(field.varint()?),
            bytes: field.varint()?,
            inventory: Piece::decode(&mut field)?,
            // In the catalogs of release 13f1210, a backup ends before this.
            sequence: if field.is_empty() { Sequence::ZERO } else { Sequence(field.varint()?) },
        })
    }
}

/// The present, as precisely as a catalog holds it.
pub fn now() -> SystemTime {
    from_millis(to_millis(SystemTime::now()))
}

fn to_millis(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis() as u64
}

fn from_millis(millis: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_millis(millis.min(MAX_MILLIS))
}
