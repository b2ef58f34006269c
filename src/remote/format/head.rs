//! The catalog that is in force, and the one way in which it changes.
//!
//! Catalogs are numbered, and the highest is in force. A writer creates the next with a conditional
//! put, so of two writers one loses and looks again. Nothing is locked, and no clock is trusted.
//!
//! **Each catalog is written twice**, under two numbers in a row, before its writer reports success
//! or deletes anything. So if the highest is lost or damaged, the one before says the same. If a
//! rival takes the second number, its catalog builds on the first copy and serves as well.
//!
//! **A prune is safe beside a backup.** One that removes backups starts a new generation, and a
//! piece's name holds the generation in which it was first sent. There are two rules:
//!
//! - A prune deletes only pieces of past generations that no listed backup uses.
//! - A backup uses only pieces of the present generation or of the latest backup, and is listed
//!   only if the catalog has not changed meanwhile.
//!
//! So a piece that may be deleted is never used again, however late the deletion arrives.

use std::io::{self, ErrorKind};

use bytes::Bytes;

use super::catalog::{Backup, Catalog};
use crate::base::encoding::strip_checksum;
use crate::base::error::{During, Error, Result};
use crate::remote::client::Client;
use crate::remote::service::WriteMode;
use crate::storage::names::MAX_NUMBER;

pub const FOLDER: &str = "catalog";
/// The object on which a conditional put is tried.
pub const PROBE: &str = "probe";
/// Each attempt but the last is lost to another writer that got its work done.
pub const MAX_ATTEMPTS: usize = 100;
/// The last few stay, for readers that have just listed them and in case of damage.
const KEPT_CATALOGS: u64 = 4;
const NUMBER_DIGITS: usize = 20;

/// The newest catalog that is whole.
#[derive(Default)]
pub struct Head {
    /// Empty where there are no backups yet.
    pub catalog: Catalog,
    /// What is wrong with the catalogs after it, newest first.
    pub damage: Vec<Error>,
    /// The highest number that is taken, by a whole catalog or a damaged one.
    number: u64,
    /// How many changes the damaged catalogs may hide. Each is one backup or one prune.
    lost_changes: u64,
}

impl Head {
    /// Fails with `Error::Damaged` only if no catalog at all is whole.
    pub fn read(client: &Client) -> Result<Self> {
        for _ in 0..MAX_ATTEMPTS {
            let numbers = list_numbers(client)?;
            match Self::read_newest_of(client, &numbers) {
                // A writer has cleared a catalog away since it was listed.
                Err(error) if error.is_not_found() => {}
                outcome => return outcome,
            }
        }
        Err(contended(client))
    }

    fn read_newest_of(client: &Client, numbers: &[u64]) -> Result<Self> {
        let Some(&highest) = numbers.last() else { return Ok(Self::default()) };

        let mut damage = Vec::new();
        for &number in numbers.iter().rev() {
            match fetch(client, number) {
                Ok(catalog) => {
                    let skipped = highest - number;
                    let is_only_copy_skipped = skipped == 1 && catalog.is_first_copy;
                    let lost_changes = if is_only_copy_skipped { 0 } else { skipped };
                    return Ok(Self { catalog, damage, number: highest, lost_changes });
                }
                Err(error @ Error::Damaged { .. }) => damage.push(error),
                Err(error) => return Err(error),
            }
        }
        Err(damage.swap_remove(0))
    }

    /// Fails if a damaged catalog may hide a later backup or a prune.
    pub fn require_up_to_date(&self) -> Result<()> {
        match self.damage.first() {
            Some(Error::Damaged { path, offset, reason }) if self.lost_changes > 0 => {
                let reason = format!(
                    "{reason}; an older catalog ends at backup {}, which may not be the latest. \
                     Ask for a backup by its id, or make a new one",
                    self.catalog.latest_id()
                );
                Err(Error::damaged(path, *offset, reason))
            }
            _ => Ok(()),
        }
    }

    /// Backup `id`, or the latest.
    pub fn find(&self, client: &Client, id: Option<u64>) -> Result<Backup> {
        let backups = &self.catalog.backups;
        if let Some(backup) = backups.iter().find(|backup| Some(backup.id) == id) {
            return Ok(backup.clone());
        }

        self.require_up_to_date()?;
        let Some(latest) = backups.last() else { return Err(no_backups(client)) };
        let Some(id) = id else { return Ok(latest.clone()) };
        let url = client.label();
        Err(Error::invalid(format!("{url} has no backup {id}; the latest is {}", latest.id)))
    }

    pub fn lists(&self, backup: &Backup) -> bool {
        self.catalog.backups.contains(backup)
    }

    /// The id for a new backup. It is past any that a damaged catalog may have given.
    pub fn next_id(&self) -> u64 {
        self.catalog.latest_id() + self.lost_changes + 1
    }

    /// The generation for new pieces. It is past any whose pieces a prune may be deleting.
    pub fn generation(&self) -> u64 {
        self.catalog.generation + self.lost_changes
    }

    /// Offers `next` as this catalog's successor, and returns the head that is then in force.
    ///
    /// Only that tells who won. A put may arrive and its answer be lost, or succeed because its
    /// number is so old that it has been cleared away.
    pub fn propose(&self, client: &Client, next: Catalog, mode: WriteMode) -> Result<Self> {
        let first_copy = Catalog { is_first_copy: true, ..next };
        self.put_successor(client, &first_copy, mode)?.with_second_copy(client, mode)
    }

    /// Writes the second copy of the catalog in force, if its writer has not done so yet.
    pub fn with_second_copy(mut self, client: &Client, mode: WriteMode) -> Result<Self> {
        for _ in 0..MAX_ATTEMPTS {
            // A copy of an outdated catalog would pass for the newest.
            if !self.catalog.is_first_copy || self.lost_changes > 0 {
                return Ok(self);
            }
            let second_copy = Catalog { is_first_copy: false, ..self.catalog.clone() };
            self = self.put_successor(client, &second_copy, mode)?;
        }
        Err(contended(client))
    }

    fn put_successor(&self, client: &Client, next: &Catalog, mode: WriteMode) -> Result<Self> {
        let name = name(self.number + 1);
        match client.put(&name, next.encode(), mode).wait() {
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {}
            outcome => outcome.during("send", &client.path_of(&name))?,
        }
        Self::read(client)
    }

    pub fn delete_old_catalogs(&self, client: &Client) -> Result<()> {
        for number in list_numbers(client)? {
            if number + KEPT_CATALOGS <= self.number {
                let name = name(number);
                client.delete(&name).wait().during("delete", &client.path_of(&name))?;
            }
        }
        Ok(())
    }
}

/// Some services accept a condition and ignore it, so this tries one.
pub fn require_conditional_puts(client: &Client) -> Result<()> {
    // The first put may be the first ever, but then the second must be refused.
    for _ in 0..2 {
        let body = Bytes::from_static(b"skipstone\n");
        match client.put(PROBE, body, WriteMode::CreateOnly).wait() {
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => return Ok(()),
            Err(cause) if cause.kind() == ErrorKind::Unsupported => break,
            outcome => outcome.during("make a conditional put to", client.label().as_ref())?,
        }
    }
    Err(Error::NoConditionalPuts { url: client.label().into() })
}

/// The error after `MAX_ATTEMPTS`.
pub fn contended(client: &Client) -> Error {
    let cause = io::Error::other("it kept changing, or the service lists it out of date");
    Error::io("settle on", &client.path_of(FOLDER), cause)
}

pub fn no_backups(client: &Client) -> Error {
    Error::NotAStore { path: client.label().into(), reason: "there are no backups".into() }
}

pub fn name(number: u64) -> String {
    format!("{FOLDER}/{number:0NUMBER_DIGITS$}")
}

/// `None` for a name within the folder that no writer would give.
pub fn parse_number(name: &str) -> Option<u64> {
    let number = name.parse().ok()?;
    let is_ours = name.len() == NUMBER_DIGITS && (1..=MAX_NUMBER).contains(&number);
    if is_ours { Some(number) } else { None }
}

/// In ascending order.
fn list_numbers(client: &Client) -> Result<Vec<u64>> {
    let objects = client.list(FOLDER)?;
    let mut numbers: Vec<_> = objects.iter().filter_map(|it| parse_number(&it.name)).collect();
    numbers.sort_unstable();
    Ok(numbers)
}

fn fetch(client: &Client, number: u64) -> Result<Catalog> {
    let name = name(number);
    let path = client.path_of(&name);
    // Checking here has a body that was spoilt on its way asked for again.
    let check = |body: &[u8]| match strip_checksum(body, 0) {
        Ok(_) => Ok(()),
        Err(malformed) => Err(malformed.0),
    };
    match client.get(&name, 0, check).wait() {
        Ok(bytes) => Catalog::decode(&bytes, &path),
        Err(cause) if cause.kind() == ErrorKind::InvalidData => {
            Err(Error::damaged(&path, 0, cause.to_string()))
        }
        Err(cause) => Err(Error::io("fetch", &path, cause)),
    }
}
