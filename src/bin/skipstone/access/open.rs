//! Opens stores that belong to someone else's application.

use std::path::Path;

use anyhow::Result;
use skipstone::{Db, Options, Verification};

#[cfg(feature = "remote")]
use super::in_place as remote;
use super::location::as_url;
#[cfg(not(feature = "remote"))]
use super::no_remote as remote;

/// Options that create no store, and keep the filter policy that the store's owner chose.
pub fn options() -> Options {
    Options::default().create(false).inherit_filter(true)
}

/// Takes no lock, so it works beside a running application. A URL is read in place.
pub fn read_only(location: &Path) -> Result<Db> {
    match as_url(location) {
        Some(url) => backup(url, &options()),
        None => Ok(options().read_only(true).open(location)?),
    }
}

/// Opens the backup at `url` where it is, without restoring it.
pub fn backup(url: &str, options: &Options) -> Result<Db> {
    remote::open(url, options)
}

/// Checks every file of a store, or of the backup at a URL.
pub fn verify(location: &Path) -> Result<Verification> {
    match as_url(location) {
        Some(url) => remote::verify(url, &options()),
        None => Ok(options().verify(location)?),
    }
}
