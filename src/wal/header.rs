//! How a log starts, and the kinds of record that follow.

use std::path::Path;

use bytes::BufMut;

use crate::base::encoding::{CHECKSUM_BYTES, Decoder, Encode, Signature, strip_checksum};
use crate::base::error::{Malformed, Result};
use crate::storage::StoreId;

const SIGNATURE: Signature = Signature { magic: *b"SKIP.WAL", version: 3 };
pub const HEADER_BYTES: u64 = (Signature::BYTES + 3 * size_of::<u64>() + CHECKSUM_BYTES) as u64;

pub const BATCH_TAG: u8 = 1;
pub const SYNC_MARKER_TAG: u8 = 2;
pub const KEYSPACE_TAG: u8 = 3;
pub const SEQUENCE_TAG: u8 = 4;

/// Which log of which store a file is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogId {
    pub store: StoreId,
    pub number: u64,
}

impl LogId {
    /// Ties checksums to this log, so that stale bytes, or a log stored as a value, never pass.
    pub(super) fn salt(self) -> u32 {
        self.store.salt(self.number)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub id: LogId,
    /// Where the last batch of the log before ends. If that log is shorter now, this one's
    /// writes do not follow on from it.
    pub previous_bytes: u64,
}

impl Header {
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        SIGNATURE.encode(&mut out);
        out.put_u64_le(self.id.store.0);
        out.put_u64_le(self.id.number);
        out.put_u64_le(self.previous_bytes);
        out.put_checksum(Signature::BYTES, 0);
        out
    }

    pub(super) fn decode(bytes: &[u8], path: &Path) -> Result<Self> {
        let fields = SIGNATURE.strip(bytes, path, 0)?;
        Self::decode_fields(fields).map_err(|malformed| malformed.at(path, 0))
    }

    fn decode_fields(fields: &[u8]) -> Result<Self, Malformed> {
        let mut input = Decoder::new(strip_checksum(fields, 0)?);
        let id = LogId { store: StoreId(input.u64()?), number: input.u64()? };
        Ok(Self { id, previous_bytes: input.u64()? })
    }
}
