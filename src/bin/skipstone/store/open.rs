//! Opens stores that belong to someone else's application.

use std::path::Path;

use skipstone::{Db, Options};

/// Creates no store, and keeps the filter policy that the store's owner chose.
pub fn options() -> Options {
    Options::default().create(false).inherit_filter(true)
}

/// Takes no lock, so it works beside a running application.
pub fn read_only(dir: &Path) -> skipstone::Result<Db> {
    options().read_only(true).open(dir)
}
