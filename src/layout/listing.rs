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

pub struct Listing<'a> {
    pub dir: &'a Dir,
    /// In order.
    pub names: Vec<FileName>,
    pub foreign: Vec<OsString>,
    /// The files that a restore has not given their names yet.
    pub restoring: Vec<OsString>,
}

pub fn no_store(path: &Path) -> Error {
    Error::NotAStore { path: path.into(), reason: "it is missing or empty".into() }
}

/// Holds a directory in which a store is expected.
pub fn hold_store(fs: &dyn Fs, path: &Path, pool: Arc<Pool>) -> Result<Dir> {
    Dir::hold(fs, path, pool)
        .map_err(|error| if error.is_not_found() { no_store(path) } else { error })
}

impl<'a> Listing<'a> {
    pub fn read(dir: &'a Dir) -> Result<Self> {
        let entries = dir.list()?;
        let mut names: Vec<_> = entries.iter().filter_map(|entry| FileName::parse(entry)).collect();
        names.sort();
        let is_foreign = |entry: &OsString| {
            let is_hidden = entry.as_encoded_bytes().starts_with(b".");
            FileName::parse(entry).is_none()
                && !is_hidden
                && !CLUTTER.iter().any(|name| entry == name)
        };
        let is_restoring =
            |entry: &OsString| entry.as_encoded_bytes().starts_with(RESTORING.as_bytes());
        let (restoring, others): (Vec<_>, _) = entries.into_iter().partition(is_restoring);
        Ok(Self { dir, names, foreign: others.into_iter().filter(is_foreign).collect(), restoring })
    }

    /// Whether its files are only a part of a backup, and so no store: not even one to repair.
    pub fn is_unfinished_restore(&self) -> bool {
        !self.restoring.is_empty() && !self.names.contains(&FileName::Manifest)
    }

    pub fn logs(&self) -> impl Iterator<Item = u64> {
        self.names
            .iter()
            .filter_map(|name| if let FileName::Log(number) = name { Some(*number) } else { None })
    }

    /// Its tables and files of values.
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
            return Err(
                self.not_a_store("a restore into it has not finished; run that again".into())
            );
        }
        // Their tables have names like ours, and must not be taken for a store to repair.
        if self.logs().next().is_none() && self.foreign.iter().any(|name| name == "CURRENT") {
            return Err(self.not_a_store("it seems to belong to LevelDB or RocksDB".into()));
        }
        if self.has_data()? {
            // A listing can miss a manifest that a writer is replacing, or has made since.
            match self.dir.open(FileName::Manifest.text(), false) {
                Err(error) if error.is_not_found() => {}
                opened => return opened.map(|_| true),
            }
            let reason =
                "the file is missing, though there are tables or logs; a repair can save them";
            return Err(Error::damaged(&self.dir.path_of(FileName::Manifest.text()), 0, reason));
        }
        match self.foreign.iter().min() {
            Some(name) => Err(self.not_a_store(format!("it holds other files, such as {name:?}"))),
            None => Ok(false),
        }
    }

    pub fn require_store(&self) -> Result<()> {
        if self.has_store()? { Ok(()) } else { Err(no_store(&self.dir.path)) }
    }

    fn has_data(&self) -> Result<bool> {
        if self.files().next().is_some() || self.logs().any(|number| number != FIRST_LOG) {
            return Ok(true);
        }
        let Some(name) = self.logs().next().map(|first| FileName::Log(first).text()) else {
            return Ok(false);
        };
        Ok(self.dir.open(&name, false)?.size().during("read", &self.dir.path_of(name))?
            > HEADER_BYTES)
    }

    fn not_a_store(&self, reason: String) -> Error {
        Error::NotAStore { path: self.dir.path.clone(), reason }
    }
}
