//! `skipstone filter merge`

use std::path::PathBuf;

use anyhow::{Result, bail};

use super::file::{Destination, load};
use crate::answer::Answer;

/// Write the union of filters that were built with the same parameters
#[derive(clap::Args)]
#[command(after_help = "Example:\n  skipstone filter build east.txt --keys 1M -o east.filter\n  \
    skipstone filter build west.txt --keys 1M -o west.filter\n  \
    skipstone filter merge east.filter west.filter -o all.filter")]
pub struct Merge {
    /// The filter files
    #[arg(required = true, value_name = "FILTER")]
    filters: Vec<PathBuf>,
    /// The filter file to write, which may be one of them; `-` for standard output
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
}

impl Merge {
    pub fn run(self) -> Result<Answer> {
        let destination = Destination::open(&self.output, &[])?;
        let (first, others) = self.filters.split_first().expect("clap requires a filter");

        let mut union = load(first)?;
        for other in others {
            let filter = load(other)?;
            if let Err(mismatch) = union.merge(&filter) {
                bail!(
                    "cannot merge {} and {}: {mismatch}; build both with the same --keys and \
                    other options",
                    first.display(),
                    other.display()
                );
            }
        }

        destination.save(&union)?;
        Ok(Answer::Yes)
    }
}
