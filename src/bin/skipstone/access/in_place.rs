//! What the commands that only read do with a URL.

use anyhow::{Context, Result};
use skipstone::remote::Remote;
use skipstone::{Db, Options, Verification};

/// The place that `URL` or `URL#ID` names, and the backup.
pub fn locate(url: &str) -> Result<(Remote, Option<u64>)> {
    let (url, id) = url.split_once('#').map_or((url, None), |(url, id)| (url, Some(id)));
    let id = id.map(str::parse).transpose().ok().context("expected a backup's number after #")?;
    Ok((Remote::from_url(url)?, id))
}

pub fn open(url: &str, options: &Options) -> Result<Db> {
    let (remote, id) = locate(url)?;
    Ok(remote.open(id, options)?)
}

pub fn verify(url: &str, options: &Options) -> Result<Verification> {
    let (remote, id) = locate(url)?;
    Ok(remote.verify(id, options)?)
}
