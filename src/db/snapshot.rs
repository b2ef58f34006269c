//! Reading the store as it was.

use std::fmt;

use bytes::Bytes;

use super::keyspace::Keyspace;
use super::read::{Reads, read_methods};
use super::state::KeyspaceState;
use crate::base::error::Result;
use crate::base::key::KeyRange;
use crate::memtable::Wanted;
use crate::scan::{Iter, Scan};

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
pub struct Snapshot(pub(super) KeyspaceState);

impl Snapshot {
    read_methods!();

    /// The same moment, in another keyspace. One that was made later is empty in it.
    #[must_use]
    pub fn keyspace(&self, keyspace: &Keyspace) -> Self {
        Self(KeyspaceState { state: self.0.state.clone(), keyspace: keyspace.id.clone() })
    }

    fn reads(&self) -> &impl Reads {
        &self.0
    }
}

impl Reads for KeyspaceState {
    fn read_one(&self, key: &[u8], wanted: Wanted) -> Result<Option<Bytes>> {
        self.state.get(&self.keyspace, key, wanted, |_| {})
    }

    fn read_many(&self, keys: &[&[u8]]) -> Result<Vec<Option<Bytes>>> {
        self.state.get_many(&self.keyspace, keys, |_| {})
    }

    fn scan(&self, range: KeyRange) -> Iter {
        Iter::new(Scan::range(range), self.state.now, self.clone())
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").finish_non_exhaustive()
    }
}
