//! The settings of a single table.

use crate::filter::FilterPolicy;
use crate::storage::Compression;

/// How a single table is written and read.
///
/// ```
/// use skipstone::table::TableOptions;
/// use skipstone::{Compression, FilterPolicy};
///
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("empty.sst");
/// let options = TableOptions::default()
///     .filter(FilterPolicy::ribbon(12.0))
///     .compression(Compression::None);
/// options.create(&path)?.finish()?;
/// assert_eq!(options.open(&path)?.info().entries, 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TableOptions {
    pub(super) filter: FilterPolicy,
    pub(super) compression: Compression,
    pub(super) cache_bytes: usize,
}

impl TableOptions {
    /// The filter that a new table gets. The default is `bloom(10.0)`. A table with a custom
    /// filter uses it only if it is opened with a policy that has that filter.
    pub fn filter(self, filter: FilterPolicy) -> Self {
        Self { filter, ..self }
    }

    /// How a new table's blocks are compressed. The default is LZ4.
    pub fn compression(self, compression: Compression) -> Self {
        Self { compression, ..self }
    }

    /// The size of an opened table's block cache. The default, 0, is no cache.
    pub fn cache_bytes(self, cache_bytes: usize) -> Self {
        Self { cache_bytes, ..self }
    }
}
