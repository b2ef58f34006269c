//! `skipstone filter check`

use std::cell::RefCell;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::rc::Rc;

use anyhow::{Result, bail};
use skipstone::filter::Filter;

use super::file::load;
use crate::answer::Answer;
use crate::input::{self, InputArgs};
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
    #[arg(default_value = "-", value_name = "FILE")]
    files: Vec<PathBuf>,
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
        input::check_files(&self.files)?;
        let out = Rc::new(RefCell::new(output::stdout()));
        let is_terminal = io::stdout().is_terminal();
        let print = |line: &[u8]| match (self.count, is_terminal, out.borrow_mut()) {
            (true, ..) => Ok(()),
            (_, true, mut out) => writeln!(out, "{}", escape(line)),
            (.., mut out) => out.write_all(line).and_then(|()| out.write_all(b"\n")),
        };
        let (mut passed, mut last_header) = (0, None);
        for file in &self.files {
            let answers = out.clone();
            let flush = move || answers.borrow_mut().flush();
            let mut reader =
                self.input.keys_to_answer(file, self.count.then_some("Checking"), flush)?;
            if let Some(header) =
                reader.header().filter(|&header| last_header.as_deref() != Some(header))
            {
                print(header)?;
                last_header = Some(header.to_vec());
            }
            while let Some(record) = reader.next_record()? {
                if passes(record.key) {
                    print(record.text)?;
                    passed += 1;
                }
            }
        }
        out.borrow_mut().flush()?;
        Ok(passed)
    }
}
