//! What a directory holds, and whether a new store may be made in it.

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

use crate::base::error::{During, Error, Result};
use crate::fs::{Dir, Fs, Pool};
use crate::storage::names::FileName;
use crate::wal::HEADER_BYTES;

pub const FIRST_LOG: u64 = 1;
/// A restore puts this before each name until all files have arrived, and the manifest's goes last.
pub const RESTORING: &str = ".restoring-";
/// What file systems and file browsers leave in a directory, beside hidden files.
const CLUTTER: [&str; 3] = ["lost+found", "Thumbs.db", "desktop.ini"];

/// The entries of a directory, sorted by whose they are.
pub struct Listing<'a> {
    pub dir: &'a Dir,
    /// Those that a store would give its files, in order.
    pub names: Vec<FileName>,
    /// Those that no store would give, but for hidden files and clutter.
    pub foreign: Vec<OsString>,
    /// The files that a restore has not given their names yet.
    pub restoring: Vec<OsString>,
}

pub fn no_store(path: &Path) -> Error {
    Error::NotAStore { path: path.into(), reason: "it is missing or empty".into() }
}

/// Holds a directory in which a store is expected.
pub fn hold_store(fs: &dyn Fs, path: &Path, pool: Arc<Pool>) -> Result<Dir> {
    match Dir::hold(fs, path, pool) {
        Err(error) if error.is_not_found() => Err(no_store(path)),
        held => held,
    }
}

fn is_clutter(entry: &OsString) -> bool {
    let is_hidden = entry.as_encoded_bytes().starts_with(b".");
    is_hidden || CLUTTER.iter().any(|name| entry == name)
}

impl<'a> Listing<'a> {
    pub fn read(dir: &'a Dir) -> Result<Self> {
        let mut listing =
            Self { dir, names: Vec::new(), foreign: Vec::new(), restoring: Vec::new() };
        for entry in dir.list()? {
            if let Some(name) = FileName::parse(&entry) {
                listing.names.push(name);
            } else if entry.as_encoded_bytes().starts_with(RESTORING.as_bytes()) {
                listing.restoring.push(entry);
            } else if !is_clutter(&entry) {
                listing.foreign.push(entry);
            }
        }
        listing.names.sort();
        Ok(listing)
    }

    /// Whether its files are only a part of a backup, and so no store: not even one to repair.
    pub fn is_unfinished_restore(&self) -> bool {
        !self.restoring.is_empty() && !self.names.contains(&FileName::Manifest)
    }

    /// The numbers of its logs, in order.
    pub fn logs(&self) -> impl Iterator<Item = u64> {
        self.names.iter().filter_map(|&name| match name {
            FileName::Log(number) => Some(number),
            _ => None,
        })
    }

    /// The number and the name of each table and value file.
    pub fn files(&self) -> impl Iterator<Item = (u64, FileName)> {
        self.names.iter().filter_map(|&name| match name {
            FileName::Table(number) | FileName::Values(number) => Some((number, name)),
            _ => None,
        })
    }

    /// Whether there is a store. If there is none, it fails unless one could be created: where
    /// there is nothing, or only what an interrupted creation left.
    pub fn has_store(&self) -> Result<bool> {
        if self.names.contains(&FileName::Manifest) {
            return Ok(true);
        }
        if self.is_unfinished_restore() {
            return Err(self.not_a_store("a restore into it has not finished; run that again"));
        }
        // Their tables have names like ours, and must not be taken for a store to repair.
        if self.logs().next().is_none() && self.foreign.iter().any(|name| name == "CURRENT") {
            return Err(self.not_a_store("it seems to belong to LevelDB or RocksDB"));
        }
        if self.has_data()? {
            self.require_unlisted_manifest()?;
            return Ok(true);
        }
        match self.foreign.iter().min() {
            Some(name) => Err(self.not_a_store(&format!("it holds other files, such as {name:?}"))),
            None => Ok(false),
        }
    }

    pub fn require_store(&self) -> Result<()> {
        if self.has_store()? { Ok(()) } else { Err(no_store(&self.dir.path)) }
    }

    /// Whether there is more than the empty first log, which a creation writes before the manifest.
    fn has_data(&self) -> Result<bool> {
        if self.files().next().is_some() || self.logs().any(|number| number != FIRST_LOG) {
            return Ok(true);
        }
        if self.logs().next().is_none() {
            return Ok(false);
        }

        let name = FileName::Log(FIRST_LOG).text();
        let log_bytes =
            self.dir.open(&name, false)?.size().during("read", &self.dir.path_of(name))?;
        Ok(log_bytes > HEADER_BYTES)
    }

    /// A listing can miss a manifest that a writer is replacing, or has made since.
    fn require_unlisted_manifest(&self) -> Result<()> {
        let name = FileName::Manifest.text();
        match self.dir.open(&name, false) {
            Ok(_) => Ok(()),
            Err(error) if error.is_not_found() => {
                let reason =
                    "the file is missing, though there are tables or logs; a repair can save them";
                Err(Error::damaged(&self.dir.path_of(name), 0, reason))
            }
            Err(error) => Err(error),
        }
    }

    fn not_a_store(&self, reason: &str) -> Error {
        Error::NotAStore { path: self.dir.path.clone(), reason: reason.into() }
    }
}
