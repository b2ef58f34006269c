//! Reads the manifests of format versions 1 and 2, which are one list of fields under one checksum.

use std::sync::Arc;

use bytes::Bytes;

use super::records::{
    Counters, LogPosition, Manifest, RunRecord, TableRecord, TreeRecord, ValueFileRecord,
};
use crate::base::encoding::{Decoder, strip_checksum};
use crate::base::error::Malformed;
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::base::writes::KeyspaceId;
use crate::filter::FilterPolicy;
use crate::storage::StoreId;
use crate::tree::KeyspaceRecord;

const STORE: u64 = 1;
const LOG_START: u64 = 2;
const POLICY: u64 = 3;
// These three belong to the last keyspace before them, and at first to the default one.
const RUN: u64 = 4;
const RESUME_KEY: u64 = 5;
const VALUE_FILES: u64 = 6;
const KEYSPACE: u64 = 7;

/// These formats counted flushes and loads, and not commits. A table may be stamped with up to this
/// much more than that count, and the store's sequence must not start below any of its tables.
const MAX_STAMP_LEAD: u64 = 2;

/// `body` is all that follows the signature.
pub fn decode(format: u32, body: &[u8]) -> Result<Manifest, Malformed> {
    let mut manifest = Manifest { format, ..Manifest::default() };
    let mut tree = TreeRecord::default();
    let mut input = Decoder::new(strip_checksum(body, 0)?);
    while let Some((tag, mut field)) = input.field()? {
        match tag {
            STORE => {
                manifest.store_id = StoreId(field.u64()?);
                manifest.counters = decode_counters(field)?;
            }
            LOG_START => {
                let log = field.varint()?;
                manifest.log_start = LogPosition { log, sealed_bytes: field.varint()? };
            }
            POLICY => tree.keyspace.settings.policy = FilterPolicy::decode(&mut field)?,
            RUN => tree.runs.push(decode_run(field)?),
            RESUME_KEY => {
                let run =
                    tree.runs.last_mut().ok_or(Malformed("a resume key belongs to no run"))?;
                run.resume_key = Some(Bytes::copy_from_slice(field.rest()));
            }
            VALUE_FILES => {
                while !field.is_empty() {
                    let number = field.varint()?;
                    let file = ValueFileRecord { number, id: None, file_bytes: None };
                    tree.value_files.insert(number, file);
                }
            }
            KEYSPACE => {
                add_tree(&mut manifest, tree)?;
                let keyspace = KeyspaceRecord::decode(field.rest())?;
                tree = TreeRecord { keyspace, ..TreeRecord::default() };
            }
            _ => {}
        }
    }
    add_tree(&mut manifest, tree)?;

    manifest.check()?;
    Ok(manifest)
}

fn add_tree(manifest: &mut Manifest, tree: TreeRecord) -> Result<(), Malformed> {
    match manifest.trees.insert(tree.keyspace.id, tree) {
        None => Ok(()),
        Some(_) => Err(Malformed("two keyspaces have the same id")),
    }
}

fn decode_counters(mut field: Decoder<'_>) -> Result<Counters, Malformed> {
    let next_file = field.varint()?;
    let sequence = Sequence(field.varint()?.saturating_add(MAX_STAMP_LEAD));
    // Version 1 has no keyspaces.
    let next_keyspace = if field.is_empty() { 1 } else { field.varint()? };
    Ok(Counters { next_file, next_keyspace: KeyspaceId(next_keyspace), sequence })
}

fn decode_run(mut field: Decoder<'_>) -> Result<RunRecord, Malformed> {
    let mut run = RunRecord { level: field.length()?, ..RunRecord::default() };
    while !field.is_empty() {
        run.tables.push(Arc::new(TableRecord {
            number: field.varint()?,
            file_bytes: field.varint()?,
            range: KeyRange::decode(&mut field)?,
            details: None,
        }));
    }
    Ok(run)
}
