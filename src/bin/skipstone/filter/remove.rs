//! `skipstone filter remove`

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use skipstone::filter::Filter;

use super::file::{Destination, load};
use crate::answer::Answer;
use crate::input::InputArgs;
use crate::output::quote;

/// Take keys out of a counting filter
///
/// Remove only keys that were put in: removing a false positive can hide other keys. A key that is
/// surely not in the filter is an error, and nothing is written.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  skipstone filter remove cache.filter gone.txt -o cache.filter")]
pub struct Remove {
    /// The filter file, built with --kind counting
    filter: PathBuf,
    /// The keys, one a line or in a column; `-` for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The filter file to write, which may be FILTER; `-` for standard output
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    #[command(flatten)]
    input: InputArgs,
}

impl Remove {
    pub fn run(self) -> Result<Answer> {
        let name = self.filter.display();
        let destination = Destination::open(&self.output, &self.files)?;
        let Filter::Counting(mut filter) = load(&self.filter)? else {
            bail!("keys cannot be removed from {name}: it was not built with --kind counting");
        };

        self.input.each_key(&self.files, "Removing", |record| {
            let was_present = filter.remove(record.key);
            ensure!(
                was_present,
                "line {}: {} is not in {name}, so nothing was removed",
                record.line,
                quote(record.key)
            );
            Ok(())
        })?;

        destination.save(&filter.into())?;
        Ok(Answer::Yes)
    }
}
