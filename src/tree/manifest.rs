//! The manifest: the list of live tables, replaced whole at every change, so that its size and
//! the time to read it follow the live data and not the store's history.

use std::path::Path;
use std::sync::Arc;

use bytes::BufMut;

use super::directory::{Directory, LiveTable};
use super::run::Run;
use super::version::{LAST_LEVEL, Version};
use crate::encoding::{Decoder, Encode, Signature, strip_checksum};
use crate::error::{During, Error, Malformed, Result};
use crate::filter::policy::FilterPolicy;
use crate::fs::{self, Fs};
use crate::key::KeyRange;
use crate::names::{MAX_NUMBER, Name};
use crate::table::TableFile;

const SIGNATURE: Signature = Signature { magic: *b"SKIP.MAN", version: 1 };
const STORE: u64 = 1;
const BOOKMARK: u64 = 2;
const POLICY: u64 = 3;
const RUN: u64 = 4;

/// Where the writes start that the tables do not hold. The tree keeps it for its owner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bookmark {
    pub log: u64,
    /// How long that log was at the last clean close, all of it synced.
    pub sealed_bytes: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Manifest {
    pub store_id: u64,
    pub next_table: u64,
    pub epoch: u64,
    pub bookmark: Bookmark,
    /// The policy that the store was last opened with for writing.
    pub policy: FilterPolicy,
    /// Each run's level and tables, newest run first.
    pub runs: Vec<(usize, Vec<TableRecord>)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TableRecord {
    pub number: u64,
    pub file_bytes: u64,
    /// Says what has been lost if the table is.
    pub range: KeyRange,
}

impl TableRecord {
    /// Opens the table, and checks that it is the one recorded.
    pub fn open(&self, dir: &Directory, file: TableFile) -> Result<Arc<LiveTable>> {
        let (found, expected) = (file.size, self.file_bytes);
        if found != expected {
            let reason = format!("the file has {found} bytes, but should have {expected}");
            return Err(Error::damaged(&file.path, found.min(expected), reason));
        }
        let table = dir.open_table(self.number, file)?;
        if table.range != self.range {
            let reason = "its keys are not those that the manifest records";
            return Err(Error::damaged(&table.reader.file.path, 0, reason));
        }
        Ok(table)
    }
}

impl Manifest {
    pub fn describe(
        dir: &Directory,
        version: &Version,
        policy: FilterPolicy,
        bookmark: Bookmark,
    ) -> Self {
        let record = |table: &Arc<LiveTable>| TableRecord {
            number: table.number(),
            file_bytes: table.reader.file.size,
            range: table.range.clone(),
        };
        let runs =
            version.runs.iter().map(|run| (run.level, run.tables.iter().map(record).collect()));
        let (store_id, next_table, epoch) = (dir.store_id, dir.next_table(), version.epoch);
        Self { store_id, next_table, epoch, bookmark, policy, runs: runs.collect() }
    }

    pub fn tables(&self) -> impl Iterator<Item = &TableRecord> {
        self.runs.iter().flat_map(|(_, tables)| tables)
    }

    /// The version that this describes, given the files of `tables()`.
    pub fn open_version(&self, dir: &Directory, files: Vec<Result<TableFile>>) -> Result<Version> {
        let mut files = files.into_iter();
        let runs = self.runs.iter().map(|(level, records)| {
            let tables =
                records.iter().zip(&mut files).map(|(record, file)| record.open(dir, file?));
            Ok(Arc::new(Run::new(*level, tables.collect::<Result<_>>()?)))
        });
        Ok(Version::new(runs.collect::<Result<_>>()?, self.epoch))
    }

    pub fn read(fs: &dyn Fs, dir: &Path) -> Result<Self> {
        let path = &Name::Manifest.within(dir);
        let file = fs.open(path).during("open", path)?;
        let size = file.size().during("read", path)? as usize;
        let read = |len| {
            let mut bytes = vec![0; len];
            file.read_at(&mut bytes, 0).during("read", path).map(|()| bytes)
        };
        // The signature first: someone else's file of this name may be of any size.
        SIGNATURE.strip(&read(size.min(Signature::BYTES))?, path, 0)?;
        let decoded = Self::decode(&read(size)?[Signature::BYTES..]);
        decoded.map_err(|malformed| malformed.at(path, Signature::BYTES as u64))
    }

    /// Replaces the manifest durably. The files that it names must have been synced.
    pub fn write(&self, dir: &Directory) -> Result<()> {
        let (fs, dir) = (&*dir.storage.fs, &dir.path);
        // Their names must be safe before a manifest that depends on them can appear.
        fs.sync_dir(dir).during("sync", dir)?;
        fs::replace(fs, &Name::Manifest.within(dir), &Name::NewManifest.within(dir), &self.encode())
    }

    fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        SIGNATURE.encode(&mut out);
        out.put_field(STORE, |out| {
            out.put_u64_le(self.store_id);
            out.put_varint(self.next_table);
            out.put_varint(self.epoch);
        });
        out.put_field(BOOKMARK, |out| {
            out.put_varint(self.bookmark.log);
            out.put_varint(self.bookmark.sealed_bytes);
        });
        out.put_field(POLICY, |out| self.policy.encode(out));
        for (level, tables) in &self.runs {
            out.put_field(RUN, |out| {
                out.put_varint(*level as u64);
                for table in tables {
                    out.put_varint(table.number);
                    out.put_varint(table.file_bytes);
                    table.range.encode(out);
                }
            });
        }
        out.put_checksum(Signature::BYTES, 0);
        out
    }

    fn decode(sealed: &[u8]) -> Result<Self, Malformed> {
        let (mut this, mut input) = (Self::default(), Decoder::new(strip_checksum(sealed, 0)?));
        while let Some((tag, mut field)) = input.field()? {
            match tag {
                STORE => {
                    this.store_id = field.u64()?;
                    (this.next_table, this.epoch) = (field.varint()?, field.varint()?);
                }
                BOOKMARK => {
                    this.bookmark = Bookmark { log: field.varint()?, sealed_bytes: field.varint()? }
                }
                POLICY => this.policy = FilterPolicy::decode(&mut field)?,
                RUN => {
                    let (level, mut tables) = (field.length()?, Vec::new());
                    while !field.is_empty() {
                        let (number, file_bytes) = (field.varint()?, field.varint()?);
                        tables.push(TableRecord {
                            number,
                            file_bytes,
                            range: KeyRange::decode(&mut field)?,
                        });
                    }
                    this.runs.push((level, tables));
                }
                _ => {}
            }
        }
        if this.is_consistent() {
            Ok(this)
        } else {
            Err(Malformed("the manifest contradicts itself"))
        }
    }

    fn is_consistent(&self) -> bool {
        let mut numbers: Vec<_> = self.tables().map(|table| table.number).collect();
        numbers.sort_unstable();
        numbers.push(self.next_table);
        let is_run = |(level, tables): &(usize, Vec<TableRecord>)| {
            *level <= LAST_LEVEL
                && !tables.is_empty()
                && tables.is_sorted_by(|a, b| !a.range.end.is_after(&b.range.start))
        };
        self.next_table.min(self.bookmark.log) > 0
            && self.next_table.max(self.bookmark.log).max(self.epoch) <= MAX_NUMBER
            && numbers.is_sorted_by(|a, b| a < b)
            && self.runs.iter().all(is_run)
            && self.runs.is_sorted_by(|(a, _), (b, _)| *a == 0 || a < b)
    }
}
