//! The list of backups, and the one way in which it changes.
//!
//! Catalogs are numbered, and the highest is in force. A writer creates the next with a conditional
//! put, so of two writers one loses and looks again. Nothing is locked, and no clock is trusted.
//!
//! A prune that removes backups starts a new generation, and a piece's name holds the generation
//! in which it was sent. Two rules keep a prune from deleting what a backup beside it relies on:
//!
//! - A prune deletes only pieces of past generations that no listed backup uses.
//! - A backup uses only pieces of the present generation or of a listed backup, and is listed only
//!   if that generation still is the present one.
//!
//! So a piece that may be deleted is never used again, however late the deletion arrives.

use std::io::ErrorKind;
use std::time::{Duration, SystemTime};

use bytes::{BufMut, Bytes};
use object_store::PutMode;

use super::client::Client;
use super::piece::Piece;
use crate::base::encoding::{Decoder, Encode, Signature, strip_checksum};
use crate::base::error::{During, Error, Malformed, Result};
use crate::storage::names::MAX_NUMBER;

const FOLDER: &str = "catalog";
const PROBE: &str = "probe";
pub const SIGNATURE: Signature = Signature { magic: *b"SKIP.CAT", version: 2 };
const STORE: u64 = 1;
const BACKUP: u64 = 2;
/// The last few stay, for readers that have just listed them.
const KEPT_CATALOGS: u64 = 4;
/// Each attempt but the last is lost to another writer that got its work done.
pub const MAX_ATTEMPTS: usize = 100;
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
    pub(super) inventory: Piece,
}

#[derive(Clone, Default)]
pub struct Catalog {
    /// 0 where there is none yet.
    number: u64,
    pub store_id: u64,
    pub generation: u64,
    /// Oldest first. The newest is never removed.
    pub backups: Vec<Backup>,
}

impl Catalog {
    pub fn read(client: &Client) -> Result<Self> {
        for _ in 0..MAX_ATTEMPTS {
            let Some(number) = numbers(client)?.max() else { return Ok(Self::default()) };
            let check = |body: &[u8]| strip_checksum(body, 0).map(drop).map_err(|bad| bad.0);
            let path = &client.path_of(&name(number));
            let bytes = match client.get(&name(number), None, 0, check).wait() {
                Err(cause) if cause.kind() == ErrorKind::NotFound => continue,
                Err(cause) if cause.kind() == ErrorKind::InvalidData => {
                    return Err(Error::damaged(path, 0, cause.to_string()));
                }
                fetched => fetched.during("fetch", path)?,
            };
            let malformed = |malformed: Malformed| malformed.at(path, 0);
            let body = SIGNATURE.strip(strip_checksum(&bytes, 0).map_err(malformed)?, path, 0)?;
            return Self::decode(number, Decoder::new(body)).map_err(malformed);
        }
        Err(contended(client))
    }

    /// Backup `id`, or the latest.
    pub fn find(&self, client: &Client, id: Option<u64>) -> Result<Backup> {
        let Some(latest) = self.backups.last() else {
            let reason = "there are no backups".into();
            return Err(Error::NotAStore { path: client.label().into(), reason });
        };
        let (id, url) = (id.unwrap_or(latest.id), client.label());
        let missing =
            || Error::invalid(format!("{url} has no backup {id}; the latest is {}", latest.id));
        self.backups.iter().find(|backup| backup.id == id).cloned().ok_or_else(missing)
    }

    /// Offers this as the successor of the catalog that it was read as, and returns the one that
    /// is then in force. Only that tells who won: a put may arrive and its answer be lost, or
    /// succeed because its number is so old that it has been cleared away.
    pub fn propose(&self, client: &Client, mode: &PutMode) -> Result<Self> {
        let next = name(self.number + 1);
        match client.put(&next, self.encode(), mode.clone()).wait() {
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {}
            sent => sent.during("send", &client.path_of(&next))?,
        }
        Self::read(client)
    }

    pub fn delete_predecessors(&self, client: &Client) -> Result<()> {
        let old = numbers(client)?.filter(|number| number + KEPT_CATALOGS <= self.number).map(name);
        old.into_iter().try_for_each(|name| {
            client.delete(&name).wait().during("delete", &client.path_of(&name))
        })
    }

    pub fn encode(&self) -> Bytes {
        let mut out = Vec::new();
        SIGNATURE.encode(&mut out);
        out.put_field(STORE, |out| {
            out.put_u64_le(self.store_id);
            out.put_varint(self.generation);
        });
        for backup in &self.backups {
            out.put_field(BACKUP, |out| {
                let fields = [backup.id, to_millis(backup.time), backup.bytes];
                fields.into_iter().for_each(|field| out.put_varint(field));
                backup.inventory.encode(out);
            });
        }
        out.put_checksum(0, 0);
        out.into()
    }

    fn decode(number: u64, mut input: Decoder<'_>) -> Result<Self, Malformed> {
        let mut this = Self { number, ..Self::default() };
        while let Some((tag, mut field)) = input.field()? {
            match tag {
                STORE => (this.store_id, this.generation) = (field.u64()?, field.varint()?),
                BACKUP => this.backups.push(Backup {
                    id: field.varint()?,
                    time: from_millis(field.varint()?),
                    bytes: field.varint()?,
                    inventory: Piece::decode(&mut field)?,
                }),
                _ => {}
            }
        }
        let is_sound = this.generation <= MAX_NUMBER
            && this.backups.last().is_some_and(|latest| latest.id <= MAX_NUMBER)
            && this.backups.is_sorted_by(|a, b| a.id < b.id);
        is_sound.then_some(this).ok_or(Malformed("the catalog contradicts itself"))
    }
}

/// How catalogs are to be put. Some services accept a condition and ignore it, so this tries one.
pub fn put_mode(client: &Client, is_single_writer: bool) -> Result<PutMode> {
    if is_single_writer {
        return Ok(PutMode::Overwrite);
    }
    for _ in 0..2 {
        match client.put(PROBE, Bytes::from_static(b"skipstone\n"), PutMode::Create).wait() {
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => return Ok(PutMode::Create),
            Err(cause) if cause.kind() == ErrorKind::Unsupported => break,
            sent => sent.during("make a conditional put to", client.label().as_ref())?,
        }
    }
    Err(Error::NoConditionalPuts { url: client.label().into() })
}

pub fn contended(client: &Client) -> Error {
    let cause = std::io::Error::other("it kept changing, or the service lists it out of date");
    Error::io("settle on", &client.path_of(FOLDER), cause)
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

pub fn name(number: u64) -> String {
    format!("{FOLDER}/{number:020}")
}

fn numbers(client: &Client) -> Result<impl Iterator<Item = u64>> {
    let parse = |(text, _): (String, u64)| {
        text.parse().ok().filter(|number| text.len() == 20 && (1..=MAX_NUMBER).contains(number))
    };
    Ok(client.list(FOLDER)?.into_iter().filter_map(parse))
}
