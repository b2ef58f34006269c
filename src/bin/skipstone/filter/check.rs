//! `skipstone filter check`

use std::cell::RefCell;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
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
pub struct Check {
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

impl Check {
    pub fn run(self) -> Result<Answer> {
        let other = match &self.minus {
            Some(path) => Some(load(path)?),
            None => None,
        };
        let filter = load(&self.filter)?;

        let passed = match other {
            Some(other) => self.pass_on_difference(filter, other)?,
            None if self.absent => self.pass_on(|key| !filter.contains(key))?,
            None => self.pass_on(|key| filter.contains(key))?,
        };

        if self.count {
            output::print(passed)?;
        }
        Ok(if passed > 0 { Answer::Yes } else { Answer::No })
    }

    fn pass_on_difference(&self, filter: Filter, other: Filter) -> Result<u64> {
        let (Filter::Counting(filter), Filter::Counting(other)) = (filter, other) else {
            bail!("--minus needs two filters built with --kind counting");
        };
        let difference = filter.difference(&other)?;
        self.pass_on(|key| difference.contains(key))
    }

    /// Prints the lines whose keys pass the test, and counts them.
    fn pass_on(&self, passes: impl Fn(&[u8]) -> bool) -> Result<u64> {
        input::check_files(&self.files)?;
        let printer = LinePrinter::new(self.line_style());
        // A progress bar would be mixed up with the lines.
        let progress = if self.count { Some("Checking") } else { None };

        let mut passed = 0;
        let mut last_header: Option<Vec<u8>> = None;
        for file in &self.files {
            let shared_printer = printer.clone();
            let flush = move || shared_printer.flush();
            let mut reader = self.input.keys_to_answer(file, progress, flush)?;

            if let Some(header) = reader.header()
                && last_header.as_deref() != Some(header)
            {
                printer.print(header)?;
                last_header = Some(header.to_vec());
            }

            while let Some(record) = reader.next_record()? {
                if passes(record.key) {
                    printer.print(record.text)?;
                    passed += 1;
                }
            }
        }

        printer.flush()?;
        Ok(passed)
    }

    fn line_style(&self) -> LineStyle {
        if self.count {
            LineStyle::Omitted
        } else if io::stdout().is_terminal() {
            LineStyle::Escaped
        } else {
            LineStyle::Exact
        }
    }
}

#[derive(Clone, Copy)]
enum LineStyle {
    Omitted,
    Escaped,
    Exact,
}

/// Standard output. Clones share one buffer, so that a reader can flush it before it waits.
#[derive(Clone)]
struct LinePrinter {
    stdout: Rc<RefCell<BufWriter<StdoutLock<'static>>>>,
    style: LineStyle,
}

impl LinePrinter {
    fn new(style: LineStyle) -> Self {
        Self { stdout: Rc::new(RefCell::new(output::stdout())), style }
    }

    fn print(&self, line: &[u8]) -> io::Result<()> {
        let mut stdout = self.stdout.borrow_mut();
        match self.style {
            LineStyle::Omitted => Ok(()),
            LineStyle::Escaped => writeln!(stdout, "{}", escape(line)),
            LineStyle::Exact => {
                stdout.write_all(line)?;
                stdout.write_all(b"\n")
            }
        }
    }

    fn flush(&self) -> io::Result<()> {
        self.stdout.borrow_mut().flush()
    }
}
