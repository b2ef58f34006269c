//! How a keyspace's tables are written.

use crate::base::error::Result;
use crate::filter::FilterPolicy;
use crate::storage::Compression;
use crate::tree::Settings;

/// How a keyspace's new tables are written, for [`Db::keyspace_with`](crate::Db::keyspace_with).
///
/// What is not set here stays as the store remembers it. A new keyspace takes it from the default
/// keyspace, whose settings come from the store's [`Options`](crate::Options).
///
/// ```
/// use skipstone::{FilterPolicy, KeyspaceOptions};
///
/// # let dir = tempfile::tempdir()?;
/// # let db = skipstone::Db::open(&dir)?;
/// let seen = db.keyspace_with("seen", KeyspaceOptions::default().filter(FilterPolicy::ribbon(8.0)))?;
/// assert_eq!(db.keyspace("seen")?.filter_policy(), FilterPolicy::ribbon(8.0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct KeyspaceOptions {
    pub(super) filter: Option<FilterPolicy>,
    pub(super) compression: Option<Compression>,
    pub(super) large_value_bytes: Option<usize>,
}

impl KeyspaceOptions {
    /// The filter that new tables get.
    pub fn filter(self, filter: FilterPolicy) -> Self {
        Self { filter: Some(filter), ..self }
    }

    /// How new tables and large values are compressed.
    pub fn compression(self, compression: Compression) -> Self {
        Self { compression: Some(compression), ..self }
    }

    /// From what size a value is stored apart from its key, as in
    /// [`Options::large_value_bytes`](crate::Options::large_value_bytes).
    pub fn large_value_bytes(self, bytes: usize) -> Self {
        Self { large_value_bytes: Some(bytes), ..self }
    }

    pub(super) fn validate(&self) -> Result<()> {
        match &self.filter {
            Some(policy) => policy.validate(),
            None => Ok(()),
        }
    }

    /// `settings`, with what is set here in their place.
    pub(super) fn over(&self, settings: Settings) -> Settings {
        Settings {
            policy: self.filter.unwrap_or(settings.policy),
            compression: self.compression.unwrap_or(settings.compression),
            large_value_bytes: self.large_value_bytes.unwrap_or(settings.large_value_bytes),
        }
    }
}
