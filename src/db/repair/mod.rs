//! Copies all that can be read of a damaged store into a new one.

mod order;

use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use super::Options;
use super::listing::{self, Listing};
use crate::encoding::file_salt;
use crate::entry::Entry;
use crate::error::{During, Error, Result};
use crate::fs::Fs;
use crate::key::{End, KeyRange};
use crate::memtable::Memtable;
use crate::names::Name;
use crate::table::{Reader, Storage, TableFile, scavenge};
use crate::tree::{Config, Directory, LiveTable, Manifest, RunWriter, Version};
use crate::wal::{Ending, LogId, LogReader};

/// What a repair saved, and what it could not.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Salvage {
    /// The entries that were copied, with tombstones and values that had been overwritten.
    pub entries: u64,
    /// Where the new store may differ from the old. Every key outside these is as it was.
    pub losses: Vec<Loss>,
}

/// A range of keys of which some writes may have been lost.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loss {
    /// The first key of the range.
    pub start: Bytes,
    /// The first key after the range, or `None` if it has no end.
    pub end: Option<Bytes>,
    /// Whether keys in it may have gone back to older values, deleted ones too. If not, they
    /// are either right or missing.
    pub may_be_older: bool,
    /// The damage behind it.
    pub cause: Error,
}

impl Options {
    /// Copies all that can be read of the store in `dir` into a new store in `new_dir`, which
    /// must be missing or empty. Nothing in `dir` is touched, and no writer should have it open.
    ///
    /// ```
    /// # let (dir, new_dir) = (tempfile::tempdir()?, tempfile::tempdir()?);
    /// # skipstone::Db::open(&dir)?.put("key", "value")?;
    /// let salvage = skipstone::Options::default().repair(&dir, &new_dir)?;
    /// for loss in &salvage.losses {
    ///     eprintln!("{:?} to {:?}: {}", loss.start, loss.end, loss.cause);
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn repair(&self, dir: impl AsRef<Path>, new_dir: impl AsRef<Path>) -> Result<Salvage> {
        self.validate()?;
        let (fs, path, new_path) = (&*self.fs, dir.as_ref(), new_dir.as_ref());
        if plain_path(fs, new_path)?.starts_with(plain_path(fs, path)?) {
            return Err(Error::invalid("the new store must lie outside the damaged one"));
        }
        let listing = Listing::read(fs, path)?;
        let manifest = match listing.require_store(fs).and_then(|()| Manifest::read(fs, path)) {
            Err(error @ (Error::NotAStore { .. } | Error::NewerFormat { .. })) => {
                return Err(error);
            }
            manifest => manifest,
        };
        let config = self.config(manifest.as_ref().ok().map(|manifest| manifest.policy));
        let storage = self.storage();
        let new = Directory::new(storage.clone(), new_path, listing::random_store_id(), 1);
        listing::fill_new_directory(&storage, new_path, || {
            let old = self.storage();
            let mut repair = Repair {
                old,
                path,
                new: &new,
                config,
                copies: Vec::new(),
                salvage: Salvage::default(),
            };
            repair.copy_store(&listing, manifest)?;
            repair.copies.iter().for_each(|table| table.set_wanted(true));
            repair.salvage.entries = repair.copies.iter().map(|table| table.entries()).sum();
            let epoch = repair.copies.len() as u64;
            listing::complete_store(
                &new,
                &Version::new(order::into_runs(repair.copies), epoch),
                repair.config.policy,
            )?;
            Ok(repair.salvage)
        })
    }
}

/// An absolute path with no `..` in it.
fn plain_path(fs: &dyn Fs, path: &Path) -> Result<PathBuf> {
    let mut plain = PathBuf::new();
    for part in fs.absolute(path).during("open", path)?.components() {
        match part {
            Component::ParentDir => _ = plain.pop(),
            part => plain.push(part),
        }
    }
    Ok(plain)
}

struct Repair<'a> {
    old: Arc<Storage>,
    path: &'a Path,
    new: &'a Arc<Directory>,
    config: Config,
    /// The new store's tables, oldest first.
    copies: Vec<Arc<LiveTable>>,
    salvage: Salvage,
}

impl Repair<'_> {
    fn copy_store(&mut self, listing: &Listing, manifest: Result<Manifest>) -> Result<()> {
        let (store_id, first_log, mut sealed_bytes, tables) = match &manifest {
            Ok(manifest) => {
                let tables = manifest.tables().map(|table| (table.number, table.range.clone()));
                let (mut tables, bookmark): (Vec<_>, _) = (tables.collect(), manifest.bookmark);
                tables.reverse();
                (Some(manifest.store_id), bookmark.log, bookmark.sealed_bytes, tables)
            }
            Err(_) => {
                let header =
                    |number| LogReader::open(&*self.old.fs, self.path, number).ok()?.header().ok();
                let store_id = listing.logs().find_map(header).map(|header| header.id.store);
                let numbers = order::oldest_first(listing.tables(), |number| {
                    self.open_table(number).and_then(Reader::open)
                });
                let tables = numbers.into_iter().map(|number| (number, KeyRange::ALL)).collect();
                (store_id, listing.logs().next().unwrap_or(0), 0, tables)
            }
        };
        for (number, range) in tables {
            self.copy_table(number, &range, store_id)?;
        }
        let later_logs = listing.logs().filter(|&number| number > first_log);
        let mut previous_bytes = u64::MAX;
        for number in [first_log].into_iter().chain(later_logs) {
            let id = LogId { store: store_id.unwrap_or(0), number };
            previous_bytes =
                self.copy_log(id, std::mem::take(&mut sealed_bytes), previous_bytes)?;
        }
        // Without the manifest, nothing says whether a table is missing or is a dead leftover.
        manifest.map(drop).or_else(|cause| self.lose(&KeyRange::ALL, cause))
    }

    fn open_table(&self, number: u64) -> Result<TableFile> {
        let path = Name::Table(number).within(self.path);
        TableFile::open(&self.old, &path).map_err(|error| error.or_missing(&path))
    }

    fn writer(&self) -> RunWriter {
        RunWriter::new(self.new, &self.config, self.copies.len() as u64 + 1)
    }

    fn copy_table(&mut self, number: u64, range: &KeyRange, store_id: Option<u64>) -> Result<()> {
        let salt = store_id.map(|id| file_salt(id, number));
        let reader = self.open_table(number).and_then(Reader::open).and_then(|reader| match salt {
            Some(salt) => reader.require_salt(salt).map(|()| reader),
            None => Ok(reader),
        });
        let deletions =
            reader.iter().flat_map(|reader| reader.description.deletions.iter().cloned());
        let mut writer = self.writer().with_deletions(deletions);
        // Only a forged checksum can bring a key out of order this far.
        let mut keep =
            |entry: Entry<'_>| writer.check(entry.key, &[]).map_or(Ok(()), |()| writer.add(entry));
        let lost = match reader {
            Ok(reader) => reader.salvage(keep)?,
            Err(cause) => {
                if let (Ok(file), Some(salt)) = (self.open_table(number), salt) {
                    scavenge(&file, salt, &mut keep)?;
                }
                vec![(KeyRange::ALL, cause)]
            }
        };
        lost.into_iter()
            .try_for_each(|(keys, cause)| self.lose(&keys.intersection(range), cause))?;
        self.copies.extend(writer.finish()?);
        Ok(())
    }

    /// Returns how much of the log could be read.
    fn copy_log(&mut self, id: LogId, sealed_bytes: u64, previous_bytes: u64) -> Result<u64> {
        let path = Name::Log(id.number).within(self.path);
        let memtable = Memtable::new(self.config.memtable_bytes);
        let (mut cause, mut position) = (None, 0);
        let replayed =
            LogReader::open(&*self.old.fs, self.path, id.number).and_then(|mut reader| {
                if !reader.follows_on(previous_bytes)? {
                    cause = Some(Error::damaged(
                        &path,
                        0,
                        "the end of the log before this one is missing",
                    ));
                }
                loop {
                    let ending = reader.replay(id, sealed_bytes, |batch| memtable.apply(batch));
                    position = reader.position();
                    let goes_on = !matches!(ending, Ok(Ending::Whole)) && reader.skip_damage(id)?;
                    let gap =
                        goes_on.then(|| Error::damaged(&path, position, "a record cannot be read"));
                    cause = cause.take().or(ending.err()).or(gap);
                    if !goes_on {
                        return Ok(());
                    }
                }
            });
        let written = self.writer().write_memtables([(&memtable, memtable.now())])?;
        self.copies.extend(written);
        // A log is in the order of time, so what it has lost could be about any key.
        let cause = cause.or(replayed.err().map(|error| error.or_missing(&path)));
        cause.map_or(Ok(()), |cause| self.lose(&KeyRange::ALL, cause)).map(|()| position)
    }

    /// Notes a loss from something that is newer than all of `copies`.
    fn lose(&mut self, range: &KeyRange, cause: Error) -> Result<()> {
        if let Error::NewerFormat { .. } = cause {
            return Err(cause);
        }
        let may_be_older = self.copies.iter().any(|table| table.range.overlaps(range));
        let end = if let End::Before(end) = &range.end { Some(end.clone()) } else { None };
        match self.salvage.losses.last_mut() {
            // Neighbouring blocks make one loss.
            Some(last)
                if last.end.as_ref() == Some(&range.start) && last.may_be_older == may_be_older =>
            {
                last.end = end
            }
            _ => self.salvage.losses.push(Loss {
                start: range.start.clone(),
                end,
                may_be_older,
                cause,
            }),
        }
        Ok(())
    }
}
