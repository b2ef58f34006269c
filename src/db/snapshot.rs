//! Reading the store as it was.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use super::keyspace::Keyspace;
use super::read::keyspace_scan::{KeyspaceScan, SpanCache};
use super::read::methods::{Reads, read_methods};
use super::read::state::StoreState;
use crate::base::error::Result;
use crate::base::key::KeyRange;
use crate::memtable::Wanted;
use crate::scan::Iter;
use crate::tree::KeyspaceRef;

/// A store as it was at one moment. Later writes do not show, and nothing expires in it.
///
/// It is cheap to take, but it keeps that moment's memtables in memory and its files on disk,
/// so drop it when it has served.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let db = skipstone::Db::open(&dir)?;
/// db.put("key", "old")?;
/// let snapshot = db.snapshot();
/// db.put("key", "new")?;
/// assert_eq!(snapshot.get("key")?.unwrap(), "old");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Snapshot {
    state: StoreState,
    keyspace: KeyspaceRef,
    span_cache: Arc<SpanCache>,
}

impl Snapshot {
    pub(super) fn of(keyspace: &Keyspace) -> Self {
        let state = keyspace.state();
        Self { span_cache: SpanCache::new(&state), state, keyspace: keyspace.id.clone() }
    }

    read_methods!();

    /// The same moment, in another keyspace. One that was made later is empty in it.
    #[must_use]
    pub fn keyspace(&self, keyspace: &Keyspace) -> Self {
        Self {
            state: self.state.clone(),
            keyspace: keyspace.id.clone(),
            span_cache: self.span_cache.clone(),
        }
    }

    fn reads(&self) -> &impl Reads {
        self
    }
}

impl Reads for Snapshot {
    fn read_one(&self, key: &[u8], wanted: Wanted) -> Result<Option<Bytes>> {
        self.state.get(&self.keyspace, key, wanted, |_| {})
    }

    fn read_many(&self, keys: &[&[u8]]) -> Result<Vec<Option<Bytes>>> {
        self.state.get_many(&self.keyspace, keys, |_| {})
    }

    fn scan(&self, range: KeyRange) -> Iter {
        KeyspaceScan::iter(&self.state, &self.keyspace, range, Some(&self.span_cache))
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").finish_non_exhaustive()
    }
}
