//! Tells a backup's URL from a store's directory, since one argument may be either.

use std::path::Path;

use anyhow::{Result, ensure};

/// The argument as a URL, if it is one. `./` makes any name a directory's.
pub fn as_url(location: &Path) -> Option<&str> {
    let url = location.to_str()?;
    let (scheme, _) = url.split_once("://")?;

    // A single letter is a Windows drive.
    let is_scheme = scheme.len() > 1 && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric());
    if is_scheme { Some(url) } else { None }
}

/// Keeps a command that writes from making a directory called `s3:`.
pub fn require_directory(location: &Path) -> Result<()> {
    ensure!(
        as_url(location).is_none(),
        "this needs a directory, not a URL; `skipstone backup` and `skipstone restore` copy \
         a store between the two"
    );
    Ok(())
}
