//! The commands for backups in object stores, and URLs in the place of directories.

#[cfg_attr(not(feature = "remote"), allow(dead_code))]
mod args;
#[cfg(feature = "remote")]
mod backups;
mod bench;
#[cfg(feature = "remote")]
mod in_place;
#[cfg(not(feature = "remote"))]
mod missing;

use std::path::Path;

use anyhow::{Result, ensure};

pub use args::Command;
pub use bench::bench;
#[cfg(feature = "remote")]
pub use in_place::{open, verify};
#[cfg(not(feature = "remote"))]
pub use missing::{open, verify};

/// The argument as a URL, if it is one. `./` makes any name a directory's.
pub fn as_url(place: &Path) -> Option<&str> {
    let url = place.to_str()?;
    let (scheme, _) = url.split_once("://")?;
    (scheme.len() > 1 && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric())).then_some(url)
}

/// Keeps a command that writes from making a directory called `s3:`.
pub fn require_directory(place: &Path) -> Result<()> {
    ensure!(
        as_url(place).is_none(),
        "this needs a directory, not a URL; `skipstone backup` and `skipstone restore` copy \
         a store between the two"
    );
    Ok(())
}
