//! Takes the place of `in_place` in a binary without the feature `remote`.

use anyhow::{Result, anyhow};
use skipstone::{Db, Options, Verification};

/// The error for anything that needs an object store.
pub fn unsupported() -> anyhow::Error {
    anyhow!(
        "this binary was built without support for object stores; in Skipstone's source, \
         run `cargo install --path . --features remote`"
    )
}

pub fn open(_url: &str, _options: &Options) -> Result<Db> {
    Err(unsupported())
}

pub fn verify(_url: &str, _options: &Options) -> Result<Verification> {
    Err(unsupported())
}
