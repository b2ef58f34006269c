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
        let (policy, compression) = Default::default();
        Self { policy, compression, large_value_bytes: DEFAULT_LARGE_VALUE_BYTES }
    }
}

/// What is stored of a keyspace: in the manifest, and for a repair in its tables and logs too.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct KeyspaceRecord {
    pub id: KeyspaceId,
    /// Empty for the default keyspace.
    pub name: Arc<str>,
    pub settings: Settings,
}

impl KeyspaceRecord {
    /// The default keyspace needs no record, and has an empty one.
    pub fn encode(&self) -> Bytes {
        let (mut out, mut policy) = (Vec::new(), Vec::new());
        if self.id != DEFAULT_KEYSPACE {
            self.settings.policy.encode(&mut policy);
            out.put_varint(self.id);
            out.put_string(self.name.as_bytes());
            out.put_string(&policy);
            out.push(u8::from(self.settings.compression != Compression::None));
            out.put_varint(self.settings.large_value_bytes as u64);
        }
        out.into()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        if bytes.is_empty() {
            return Ok(Self::default());
        }
        let mut input = Decoder::new(bytes);
        let (id, name) = (input.varint()?, str::from_utf8(input.string()?));
        let name = name.ok().filter(|name| !name.is_empty() && (1..MAX_NUMBER).contains(&id));
        let settings = Settings {
            policy: FilterPolicy::decode(&mut Decoder::new(input.string()?))?,
            compression: if input.u8()? == 0 { Compression::None } else { Compression::Lz4 },
            large_value_bytes: input.varint()?.try_into().unwrap_or(usize::MAX),
        };
        Ok(Self {
            id,
            name: name.ok_or(Malformed("a keyspace's record makes no sense"))?.into(),
            settings,
        })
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
