//! `skipstone filter check`

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Result, bail};
use skipstone::filter::Filter;

use super::file::load;
use crate::Answer;
use crate::input::InputArgs;
use crate::output::{self, escape};

/// Pass on the lines whose keys may be in a filter, as grep would
///
/// Exits 1 if no line was passed on. A CSV or TSV file keeps its header.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  skipstone filter check allowed.filter senders.txt\n  \
    echo ada@example.org | skipstone filter check allowed.filter --absent")]
pub struct Args {
    /// The filter file
    filter: PathBuf,
    /// The keys, one a line or in a column; `-` for standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    /// Pass on the others: the lines whose keys are surely not in the filter
    #[arg(long)]
    absent: bool,
    /// Print how many lines pass, in place of the lines
    #[arg(short, long)]
    count: bool,
    /// Pass on the keys that FILTER holds and OTHER may lack; both are counting filters
    #[arg(long, value_name = "OTHER", conflicts_with = "absent")]
    minus: Option<PathBuf>,
    #[command(flatten)]
    input: InputArgs,
}

impl Args {
    pub fn run(self) -> Result<Answer> {
        let other = self.minus.as_deref().map(load).transpose()?;
        let passed = match (load(&self.filter)?, other) {
            (filter, None) => self.pass_on(|key| filter.contains(key) != self.absent)?,
            (Filter::Counting(ours), Some(Filter::Counting(theirs))) => {
                let difference = ours.difference(&theirs)?;
                self.pass_on(|key| difference.contains(key))?
            }
            _ => bail!("--minus needs two filters built with --kind counting"),
        };
        if self.count {
            output::print(passed)?;
        }
        Ok(if passed > 0 { Answer::Yes } else { Answer::No })
    }

    fn pass_on(&self, passes: impl Fn(&[u8]) -> bool) -> Result<u64> {
        let mut reader = self.input.keys(&self.file, self.count.then_some("Checking"))?;
        let mut out = output::stdout();
        let is_terminal = io::stdout().is_terminal();
        let print = |out: &mut dyn Write, line: &[u8]| match (self.count, is_terminal) {
            (true, _) => Ok(()),
            (_, true) => writeln!(out, "{}", escape(line)),
            _ => out.write_all(line).and_then(|()| out.write_all(b"\n")),
        };
        if let Some(header) = reader.header() {
            print(&mut out, header)?;
        }
        let mut passed = 0;
        while let Some(record) = reader.next_record()? {
            if passes(record.key) {
                print(&mut out, record.text)?;
                passed += 1;
            }
            // Whoever writes the next key may be waiting for this answer.
            if reader.is_drained() {
                out.flush()?;
            }
        }
        out.flush()?;
        Ok(passed)
    }
}
