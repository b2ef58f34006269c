//! The bytes of the manifest.

use bytes::{BufMut, Bytes};

use super::manifest::{FORMAT, LogPosition, Manifest, RunRecord, TableRecord, TreeRecord};
use crate::base::encoding::{Decoder, Encode, Signature, strip_checksum};
use crate::base::error::{During, Malformed, Result};
use crate::base::key::KeyRange;
use crate::filter::FilterPolicy;
use crate::fs::Dir;
use crate::storage::names::{FileName, MAX_NUMBER};
use crate::tree::{KeyspaceRecord, LAST_LEVEL};

const SIGNATURE: Signature = Signature { magic: *b"SKIP.MAN", version: FORMAT };
const STORE: u64 = 1;
const LOG_START: u64 = 2;
const POLICY: u64 = 3;
/// This and the fields below belong to the last keyspace before them, at first the default one.
const RUN: u64 = 4;
const FLOOR: u64 = 5;
const VALUE_FILES: u64 = 6;
const KEYSPACE: u64 = 7;

impl Manifest {
    pub fn read(dir: &Dir) -> Result<Self> {
        let (file, path) =
            (dir.open(FileName::Manifest.text(), false)?, &dir.path_of(FileName::Manifest.text()));
        let size = file.size().during("read", path)? as usize;
        let read = |len| {
            let mut bytes = vec![0; len];
            file.read_at(&mut bytes, 0).during("read", path).map(|()| bytes)
        };
        // The signature first: someone else's file of this name may be of any size.
        let format = SIGNATURE.version_of(&read(size.min(Signature::BYTES))?, path, 0)?;
        let decoded = Self::decode(format, &read(size)?[Signature::BYTES..]);
        decoded.map_err(|malformed| malformed.at(path, Signature::BYTES as u64))
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        Signature { version: self.format, ..SIGNATURE }.encode(&mut out);
        out.put_field(STORE, |out| {
            out.put_u64_le(self.store_id);
            [self.next_file, self.epoch, self.next_keyspace]
                .into_iter()
                .for_each(|count| out.put_varint(count));
        });
        out.put_field(LOG_START, |out| {
            out.put_varint(self.log_start.log);
            out.put_varint(self.log_start.sealed_bytes);
        });
        for (at, tree) in self.trees.iter().enumerate() {
            match at {
                0 => out.put_field(POLICY, |out| tree.keyspace.settings.policy.encode(out)),
                _ => out.put_field(KEYSPACE, |out| out.extend_from_slice(&tree.keyspace.encode())),
            }
            tree.runs.iter().for_each(|run| run.encode(&mut out));
            if !tree.value_files.is_empty() {
                out.put_field(VALUE_FILES, |out| {
                    tree.value_files.iter().for_each(|&number| out.put_varint(number))
                });
            }
        }
        out.put_checksum(Signature::BYTES, 0);
        out
    }

    fn decode(format: u32, sealed: &[u8]) -> Result<Self, Malformed> {
        let (mut this, mut tree) = (Self { format, ..Self::default() }, TreeRecord::default());
        let mut input = Decoder::new(strip_checksum(sealed, 0)?);
        while let Some((tag, mut field)) = input.field()? {
            match tag {
                STORE => {
                    (this.store_id, this.next_file, this.epoch) =
                        (field.u64()?, field.varint()?, field.varint()?);
                    this.next_keyspace = if field.is_empty() { 1 } else { field.varint()? };
                }
                LOG_START => {
                    this.log_start =
                        LogPosition { log: field.varint()?, sealed_bytes: field.varint()? }
                }
                POLICY => tree.keyspace.settings.policy = FilterPolicy::decode(&mut field)?,
                RUN => tree.runs.push(RunRecord::decode(field)?),
                FLOOR => {
                    let run =
                        tree.runs.last_mut().ok_or(Malformed("a resume key belongs to no run"))?;
                    run.resume_key = Some(Bytes::copy_from_slice(field.rest()));
                }
                VALUE_FILES => {
                    while !field.is_empty() {
                        tree.value_files.push(field.varint()?);
                    }
                }
                KEYSPACE => {
                    let next = TreeRecord {
                        keyspace: KeyspaceRecord::decode(field.rest())?,
                        ..TreeRecord::default()
                    };
                    this.trees.push(std::mem::replace(&mut tree, next));
                }
                _ => {}
            }
        }
        this.trees.push(tree);
        if this.is_consistent() {
            Ok(this)
        } else {
            Err(Malformed("the manifest contradicts itself"))
        }
    }

    fn is_consistent(&self) -> bool {
        let keyspaces = || self.trees.iter().map(|tree| &tree.keyspace);
        let is_run = |run: &RunRecord| {
            run.level <= LAST_LEVEL
                && run.tables.first().is_some_and(|first| {
                    first.range.end.is_after(run.resume_key.as_deref().unwrap_or_default())
                })
                && run.tables.is_sorted_by(|a, b| !a.range.end.is_after(&b.range.start))
        };
        let counts =
            [self.next_file, self.log_start.log, self.next_keyspace, self.epoch.saturating_add(1)];
        counts.iter().all(|count| (1..=MAX_NUMBER).contains(count))
            && are_distinct(self.files().map(|(number, _)| number))
            && self.files().all(|(number, _)| number < self.next_file)
            && are_distinct(keyspaces().map(|keyspace| keyspace.id))
            && are_distinct(keyspaces().map(|keyspace| &keyspace.name))
            && keyspaces().all(|keyspace| keyspace.id < self.next_keyspace)
            && self.trees.iter().flat_map(|tree| &tree.runs).all(is_run)
    }
}

fn are_distinct<T: Ord>(items: impl Iterator<Item = T>) -> bool {
    let mut items: Vec<_> = items.collect();
    items.sort_unstable();
    items.is_sorted_by(|a, b| a < b)
}

impl RunRecord {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_field(RUN, |out| {
            out.put_varint(self.level as u64);
            for table in &self.tables {
                out.put_varint(table.number);
                out.put_varint(table.file_bytes);
                table.range.encode(out);
            }
        });
        self.resume_key
            .iter()
            .for_each(|resume_key| out.put_field(FLOOR, |out| out.extend_from_slice(resume_key)));
    }

    fn decode(mut field: Decoder<'_>) -> Result<Self, Malformed> {
        let mut this = Self { level: field.length()?, ..Self::default() };
        while !field.is_empty() {
            let (number, file_bytes) = (field.varint()?, field.varint()?);
            this.tables.push(TableRecord {
                number,
                file_bytes,
                range: KeyRange::decode(&mut field)?,
            });
        }
        Ok(this)
    }
}
