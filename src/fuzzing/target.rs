//! The kinds of file that are fuzzed, and the store that each is put into.

use std::path::Path;

use super::exercise::{use_filter, use_store};
#[cfg(feature = "remote")]
use super::samples::BACKED_UP;
use super::samples::{self, EMPTY, LAYERED, LOG, MANIFEST, SEPARATED, TABLE, VALUES, file};
use crate::Result;

/// A kind of file to fuzz.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    /// A table, with its blocks, index and filter.
    Table,
    /// A filter file.
    Filter,
    /// A write-ahead log.
    Log,
    /// A manifest.
    Manifest,
    /// A file of large values.
    Values,
    /// The catalog of backups, or the inventory of one.
    #[cfg(feature = "remote")]
    Backup,
}

impl Target {
    /// Uses `bytes` as such a file, in every way that a user can.
    pub fn run(self, bytes: &[u8]) {
        let _ = match self {
            Self::Table => use_table(bytes),
            Self::Filter => use_filter(bytes),
            Self::Log => use_store(EMPTY.with_file(LOG, Some(bytes))),
            Self::Manifest => use_store(LAYERED.with_file(MANIFEST, Some(bytes))),
            Self::Values => use_store(SEPARATED.with_file(VALUES, Some(bytes))),
            #[cfg(feature = "remote")]
            Self::Backup => BACKED_UP.use_with(bytes),
        };
    }

    /// Writes sound files of this kind into `corpus`, for the fuzzer to start from.
    pub fn seed(self, corpus: impl AsRef<Path>) -> std::io::Result<()> {
        std::fs::create_dir_all(&corpus)?;
        for (number, bytes) in self.samples().into_iter().enumerate() {
            std::fs::write(corpus.as_ref().join(format!("seed-{number}")), bytes)?;
        }
        Ok(())
    }

    fn samples(self) -> Vec<Vec<u8>> {
        match self {
            Self::Table => samples::tables(),
            Self::Filter => samples::filters(),
            Self::Log => vec![samples::log()],
            Self::Manifest => samples::manifests(),
            Self::Values => vec![file(&SEPARATED, VALUES)],
            #[cfg(feature = "remote")]
            Self::Backup => BACKED_UP.samples().expect("a sample can be read"),
        }
    }
}

fn use_table(bytes: &[u8]) -> Result<()> {
    let values = file(&SEPARATED, VALUES);
    let disk = EMPTY.with_file(TABLE, Some(bytes)).with_file(VALUES, Some(&values));
    match samples::store_around_table(&disk) {
        Ok(store) => use_store(store),
        // No manifest can describe it, but a repair still looks at it.
        Err(_) => use_store(disk.with_file(MANIFEST, None)),
    }
}
