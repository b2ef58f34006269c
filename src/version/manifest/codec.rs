//! The bytes of a delta: tagged fields, of which a reader skips those that it does not know.
//!
//! So a later release can add a field freely. If a reader cannot do without it, the record also
//! names a *feature*, and a reader that lacks the feature refuses the store.

use std::ops::Range;
use std::sync::Arc;

use bytes::{BufMut, Bytes};

use super::delta::{Delta, RunDelta, RunPart, TreeDelta};
use super::records::{Counters, LogPosition, TableDetails, TableRecord, ValueFileRecord};
use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::base::writes::KeyspaceId;
use crate::storage::{FileId, StoreId};
use crate::tree::KeyspaceRecord;

/// The features that this release can read. None has been defined yet.
const KNOWN_FEATURES: [&str; 0] = [];

// The fields of a record.
pub(super) const FEATURE: u64 = 1;
const STORE_ID: u64 = 2;
const SALT: u64 = 3;
const COUNTERS: u64 = 4;
const LOG_START: u64 = 5;
const DROPPED_KEYSPACE: u64 = 6;
const KEYSPACE: u64 = 7;
const TREE: u64 = 8;

// The fields within `TREE`.
const RUN: u64 = 1;
const NEW_VALUE_FILE: u64 = 2;
const DROPPED_VALUE_FILE: u64 = 3;

// The fields within `RUN`.
const RESUME_KEY: u64 = 1;
const KEPT_TABLES: u64 = 2;
const NEW_TABLE: u64 = 3;

/// The first feature that a record names and this release lacks. It has to be looked for before
/// the record is decoded, since a feature may change what any other field means.
pub fn unknown_feature(record: &[u8]) -> Result<Option<String>, Malformed> {
    let mut input = Decoder::new(record);
    while let Some((tag, field)) = input.field()? {
        if tag != FEATURE {
            continue;
        }
        let name = String::from_utf8_lossy(field.rest());
        if !KNOWN_FEATURES.contains(&&*name) {
            return Ok(Some(name.into_owned()));
        }
    }
    Ok(None)
}

impl Delta {
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        if let Some(store_id) = self.store_id {
            out.put_field(STORE_ID, |out| out.put_u64_le(store_id.0));
        }
        if let Some(salt) = self.salt {
            out.put_field(SALT, |out| out.put_u32_le(salt));
        }
        out.put_field(COUNTERS, |out| {
            out.put_varint(self.counters.next_file);
            out.put_varint(self.counters.next_keyspace.0);
            out.put_varint(self.counters.sequence.0);
        });
        if let Some(log_start) = self.log_start {
            out.put_field(LOG_START, |out| {
                out.put_varint(log_start.log);
                out.put_varint(log_start.sealed_bytes);
            });
        }
        for &id in &self.dropped_keyspaces {
            out.put_field(DROPPED_KEYSPACE, |out| out.put_varint(id.0));
        }
        for keyspace in &self.keyspaces {
            out.put_field(KEYSPACE, |out| out.extend_from_slice(&keyspace.encode()));
        }
        for tree in &self.trees {
            out.put_field(TREE, |out| tree.encode(out));
        }
        out
    }

    pub fn decode(record: &[u8]) -> Result<Self, Malformed> {
        let mut delta = Self::default();
        let mut input = Decoder::new(record);
        while let Some((tag, mut field)) = input.field()? {
            match tag {
                STORE_ID => delta.store_id = Some(StoreId(field.u64()?)),
                SALT => delta.salt = Some(field.u32()?),
                COUNTERS => {
                    delta.counters = Counters {
                        next_file: field.varint()?,
                        next_keyspace: KeyspaceId(field.varint()?),
                        sequence: Sequence(field.varint()?),
                    };
                }
                LOG_START => {
                    let log = field.varint()?;
                    delta.log_start = Some(LogPosition { log, sealed_bytes: field.varint()? });
                }
                DROPPED_KEYSPACE => delta.dropped_keyspaces.push(KeyspaceId(field.varint()?)),
                KEYSPACE => delta.keyspaces.push(KeyspaceRecord::decode(field.rest())?),
                TREE => delta.trees.push(TreeDelta::decode(field)?),
                _ => {}
            }
        }
        Ok(delta)
    }
}

impl TreeDelta {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.keyspace.0);
        encode_span(&self.replaced, out);
        for run in &self.runs {
            out.put_field(RUN, |out| run.encode(out));
        }
        for file in &self.new_value_files {
            out.put_field(NEW_VALUE_FILE, |out| {
                out.put_varint(file.number);
                out.put_u64_le(FileId::to_stored(file.id));
                if let Some(file_bytes) = file.file_bytes {
                    out.put_varint(file_bytes);
                }
            });
        }
        for &number in &self.dropped_value_files {
            out.put_field(DROPPED_VALUE_FILE, |out| out.put_varint(number));
        }
    }

    fn decode(mut input: Decoder<'_>) -> Result<Self, Malformed> {
        let keyspace = KeyspaceId(input.varint()?);
        let replaced = decode_span(&mut input)?;
        let mut tree = Self { keyspace, replaced, ..Self::default() };
        while let Some((tag, mut field)) = input.field()? {
            match tag {
                RUN => tree.runs.push(RunDelta::decode(field)?),
                NEW_VALUE_FILE => tree.new_value_files.push(ValueFileRecord {
                    number: field.varint()?,
                    id: FileId::from_stored(field.u64()?),
                    file_bytes: Some(field.varint()?),
                }),
                DROPPED_VALUE_FILE => tree.dropped_value_files.push(field.varint()?),
                _ => {}
            }
        }
        Ok(tree)
    }
}

impl RunDelta {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.level as u64);
        if let Some(key) = &self.resume_key {
            out.put_field(RESUME_KEY, |out| out.extend_from_slice(key));
        }
        for part in &self.parts {
            match part {
                RunPart::Kept(span) => out.put_field(KEPT_TABLES, |out| encode_span(span, out)),
                RunPart::New(table) => out.put_field(NEW_TABLE, |out| encode_table(table, out)),
            }
        }
    }

    fn decode(mut input: Decoder<'_>) -> Result<Self, Malformed> {
        let mut run = Self { level: input.length()?, ..Self::default() };
        while let Some((tag, mut field)) = input.field()? {
            match tag {
                RESUME_KEY => run.resume_key = Some(Bytes::copy_from_slice(field.rest())),
                KEPT_TABLES => run.parts.push(RunPart::Kept(decode_span(&mut field)?)),
                NEW_TABLE => run.parts.push(RunPart::New(Arc::new(decode_table(field)?))),
                _ => {}
            }
        }
        Ok(run)
    }
}

fn encode_table(table: &TableRecord, out: &mut Vec<u8>) {
    out.put_varint(table.number);
    out.put_varint(table.file_bytes);
    table.range.encode(out);
    if let Some(details) = table.details {
        out.put_u64_le(FileId::to_stored(details.id));
        out.put_varint(details.entries);
        out.put_varint(details.data_bytes);
        out.put_varint(details.sequence.0);
    }
}

fn decode_table(mut input: Decoder<'_>) -> Result<TableRecord, Malformed> {
    Ok(TableRecord {
        number: input.varint()?,
        file_bytes: input.varint()?,
        range: KeyRange::decode(&mut input)?,
        details: Some(TableDetails {
            id: FileId::from_stored(input.u64()?),
            entries: input.varint()?,
            data_bytes: input.varint()?,
            sequence: Sequence(input.varint()?),
        }),
    })
}

fn encode_span(span: &Range<usize>, out: &mut Vec<u8>) {
    out.put_varint(span.start as u64);
    out.put_varint(span.len() as u64);
}

fn decode_span(input: &mut Decoder<'_>) -> Result<Range<usize>, Malformed> {
    let start = input.length()?;
    let end = start.checked_add(input.length()?).ok_or(Malformed("a span is too long"))?;
    Ok(start..end)
}
