//! Opens stores that belong to someone else's application.

use std::path::Path;

use anyhow::Result;
use skipstone::{Db, Options, Verification};

use crate::remote;

/// Creates no store, and keeps the filter policy that the store's owner chose.
pub fn options() -> Options {
    Options::default().create(false).inherit_filter(true)
}

/// Takes no lock, so it works beside a running application. A URL is read in place.
pub fn read_only(place: &Path) -> Result<Db> {
    match remote::as_url(place) {
        Some(url) => remote::open(url, &options()),
        None => Ok(options().read_only(true).open(place)?),
    }
}

pub fn verify(place: &Path) -> Result<Verification> {
    match remote::as_url(place) {
        Some(url) => remote::verify(url, &options()),
        None => Ok(options().verify(place)?),
    }
}
