//! One run of one engine on one part.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result};
use tempfile::TempDir;

use crate::engine::{Name, Open, Setup};
use crate::report::Figures;

pub struct Trial {
    pub engine: Name,
    pub scale: Scale,
    /// The keys of the usual and the deep shape, before scaling.
    pub shape_keys: u64,
    /// The round. All engines get the same data in it.
    pub seed: u64,
    pub parent_dir: PathBuf,
    pub figures: Figures,
}

impl Trial {
    /// An empty directory for a store.
    pub fn dir(&self) -> Result<TempDir> {
        tempfile::tempdir_in(&self.parent_dir).context("cannot make a directory for the store")
    }

    /// Opens the engine as it is set up for everyday work.
    pub fn open<E: Open>(&self, dir: impl AsRef<Path>) -> Result<E> {
        E::open(dir.as_ref(), Setup::everyday(self.engine))
    }

    /// Records a figure, under the name that its row will have.
    pub fn note(&mut self, name: impl Into<String>, value: f64) {
        self.figures.push((name.into(), value));
    }
}

/// What the counts of a workload are multiplied by.
#[derive(Clone, Copy)]
pub struct Scale(f64);

impl Scale {
    /// Never 0, so that every figure has something to divide by.
    pub fn of(self, count: u64) -> u64 {
        ((count as f64 * self.0).round() as u64).max(1)
    }
}

impl FromStr for Scale {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let factor = text.parse::<f64>().map_err(|error| error.to_string())?;
        if factor > 0.0 && factor <= 100.0 {
            Ok(Self(factor))
        } else {
            Err("must be above 0 and at most 100".into())
        }
    }
}

impl fmt::Display for Scale {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
