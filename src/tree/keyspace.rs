//! What a store knows of a keyspace, beside its tables.

use std::sync::Arc;

use bytes::Bytes;

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;
use crate::base::writes::{DEFAULT_KEYSPACE, KeyspaceId};
use crate::filter::FilterPolicy;
use crate::storage::names::MAX_NUMBER;
use crate::storage::{Compression, KeyspaceStorage};

/// From one block's size on, a value gains nothing from lying beside its key.
const DEFAULT_LARGE_VALUE_BYTES: usize = 4096;

// How a keyspace's compression is stored.
const NO_COMPRESSION_CODE: u8 = 0;
const LZ4_CODE: u8 = 1;

/// How a keyspace's new tables are written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Settings {
    pub policy: FilterPolicy,
    pub compression: Compression,
    /// Values of this size or more go to files of their own.
    pub large_value_bytes: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            policy: FilterPolicy::default(),
            compression: Compression::default(),
            large_value_bytes: DEFAULT_LARGE_VALUE_BYTES,
        }
    }
}

impl Settings {
    fn encode(&self, out: &mut Vec<u8>) {
        let mut policy = Vec::new();
        self.policy.encode(&mut policy);
        out.put_string(&policy);

        out.push(match self.compression {
            Compression::None => NO_COMPRESSION_CODE,
            Compression::Lz4 => LZ4_CODE,
        });
        out.put_varint(self.large_value_bytes as u64);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let policy = FilterPolicy::decode(&mut Decoder::new(input.string()?))?;
        let compression = match input.u8()? {
            NO_COMPRESSION_CODE => Compression::None,
            LZ4_CODE => Compression::Lz4,
            _ => return Err(Malformed("a keyspace's compression is of no known kind")),
        };
        // A machine with wider addresses may have stored a size that no value here can reach.
        let large_value_bytes = input.varint()?.try_into().unwrap_or(usize::MAX);
        Ok(Self { policy, compression, large_value_bytes })
    }
}

/// What is stored of a keyspace: in the manifest, and for a repair in its tables and logs too.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct KeyspaceRecord {
    pub id: KeyspaceId,
    /// Empty for the default keyspace, and for no other.
    pub name: Arc<str>,
    pub settings: Settings,
}

impl KeyspaceRecord {
    pub fn encode(&self) -> Bytes {
        let mut out = Vec::new();
        out.put_varint(self.id.0);
        out.put_string(self.name.as_bytes());
        self.settings.encode(&mut out);
        out.into()
    }

    /// No bytes at all stand for the default keyspace, as in its tables from before format version 3.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        if bytes.is_empty() {
            return Ok(Self::default());
        }

        let senseless = Malformed("a keyspace's record makes no sense");
        let mut input = Decoder::new(bytes);
        let id = KeyspaceId(input.varint()?);
        let name = str::from_utf8(input.string()?).or(Err(senseless))?;
        if id.0 >= MAX_NUMBER || name.is_empty() != (id == DEFAULT_KEYSPACE) {
            return Err(senseless);
        }
        Ok(Self { id, name: name.into(), settings: Settings::decode(&mut input)? })
    }
}

/// A keyspace of an open store.
#[derive(Clone)]
pub struct KeyspaceInfo {
    pub record: KeyspaceRecord,
    /// With the keyspace's own counts.
    pub storage: Arc<KeyspaceStorage>,
}

/// How a handle or a batch names a keyspace.
#[derive(Clone, Debug)]
pub struct KeyspaceRef {
    pub id: KeyspaceId,
    /// Its place among a version's trees, which a later keyspace may get once it is dropped.
    pub slot: usize,
    /// Which opening of which store it belongs to.
    pub opening: u64,
    /// `None` for the default keyspace, whose every scan would otherwise count a reference.
    pub name: Option<Arc<str>>,
}

impl KeyspaceRef {
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_default()
    }
}
