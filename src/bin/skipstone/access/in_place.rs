//! What the commands that only read do with a URL.

use anyhow::{Result, bail};
use skipstone::remote::Remote;
use skipstone::{Db, Options, Verification};

/// The object store that `URL` or `URL#ID` names, and the backup's number if there is one.
pub fn locate(url: &str) -> Result<(Remote, Option<u64>)> {
    let Some((url, id)) = url.split_once('#') else {
        return Ok((Remote::from_url(url)?, None));
    };
    let Ok(id) = id.parse() else {
        bail!("expected a backup's number after #");
    };
    Ok((Remote::from_url(url)?, Some(id)))
}

/// Opens the backup that `url` names, or else the latest.
pub fn open(url: &str, options: &Options) -> Result<Db> {
    let (remote, id) = locate(url)?;
    Ok(remote.open(id, options)?)
}

/// Checks every byte of the backup that `url` names, or else of the latest.
pub fn verify(url: &str, options: &Options) -> Result<Verification> {
    let (remote, id) = locate(url)?;
    Ok(remote.verify(id, options)?)
}
