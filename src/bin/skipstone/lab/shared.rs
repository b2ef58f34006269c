//! The flags that all experiments take, and how their reports are put out.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use skipstone::lab::{Experiment, Report, parse_filter};

use crate::answer::Answer;
use crate::output::{ProgressBar, parse_count, printable, stdout};
use crate::scratch::ScratchDir;

const DEFAULT_BITS_PER_KEY: f64 = 10.0;

/// How to write a filter, for the end of an experiment's help.
pub const FILTER_HELP: &str = "\
A FILTER is none, classic, bloom or ribbon, then :BITS if it has its own bits
per key, and then any of +uniform, +range[:BITS] and one prefix rule:
+prefix:BYTES, +delimiter:CHAR or +every:CHAR.";

/// The flags of experiments that make up their own keys. Each says what its defaults are.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct WorkArgs {
    /// Keys to store, up to 100M [default: 1M]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keys: Option<u64>,
    /// Lookups for each filter, up to 1G [default: 200k]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    lookups: Option<u64>,
    /// The same seed gives the same keys and lookups
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
}

impl WorkArgs {
    pub fn lookups(&self) -> Option<u64> {
        self.lookups
    }

    pub fn apply(&self, experiment: Experiment) -> Experiment {
        let experiment = self.keys.into_iter().fold(experiment, Experiment::keys);
        self.lookups.into_iter().fold(experiment, Experiment::lookups).seed(self.seed)
    }
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct SharedArgs {
    /// A filter to compare; several are allowed [default: classic,bloom,ribbon]
    #[arg(long, value_name = "FILTER", value_delimiter = ',', alias = "filters")]
    filter: Vec<String>,
    /// Filter bits for each key, above 0 and up to 64 [default: 10]
    #[arg(long, value_name = "B", allow_negative_numbers = true)]
    bits_per_key: Option<f64>,
    /// The size of each value, such as 100 or 4KiB [default: 32]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, alias = "value-bytes")]
    value_size: Option<usize>,
    /// Fill the stores by flushes of this size [default: stores of five sorted runs]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, alias = "memtable-bytes")]
    memtable_size: Option<usize>,
    /// Bypass the page cache, so that every read reaches the device (Linux)
    #[arg(long)]
    direct: bool,
    /// Where stores are built, and removed again [default: the system's temporary directory]
    #[arg(long, value_name = "DIR")]
    temp_dir: Option<PathBuf>,
    /// Print JSON in place of the table
    #[arg(long)]
    json: bool,
    /// Print CSV in place of the table
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Also write the charts and their numbers as one page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Also write the first chart alone
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

impl SharedArgs {
    /// Runs an experiment, and puts out its report.
    pub fn run(&self, run: impl FnOnce(Experiment) -> Result<Report>) -> Result<Answer> {
        self.html.iter().chain(&self.svg).try_for_each(|path| check_destination(path))?;
        let report = run(self.experiment()?)?;
        // The files come first, since a closed pipe ends the command. If one cannot be written,
        // the results are printed all the same.
        let saved = save(self.html.as_deref(), || report.to_html())
            .and(save(self.svg.as_deref(), || report.to_svg()));
        let printed = self.print(&report);
        saved.and(printed).map(|()| Answer::Yes)
    }

    /// For a result that has no chart and reads no disk: whether it is wanted as JSON.
    pub fn only_text_or_json(&self) -> Result<bool> {
        let has_more = self.direct || self.csv || self.html.is_some() || self.svg.is_some();
        ensure!(!has_more, "--direct, --csv, --html and --svg do not go with a URL");
        Ok(self.json)
    }

    pub fn scratch(&self) -> Result<ScratchDir> {
        self.temp_dir.as_deref().map_or_else(ScratchDir::new, ScratchDir::inside)
    }

    /// Whether any bits per key were given, for all filters or for one.
    pub fn has_bits(&self) -> bool {
        let has_own = |filter: &String| filter.split('+').next().is_some_and(|at| at.contains(':'));
        self.bits_per_key.is_some() || self.filter.iter().any(has_own)
    }

    fn experiment(&self) -> Result<Experiment> {
        let bits = self.bits_per_key.unwrap_or(DEFAULT_BITS_PER_KEY);
        let mut experiment = Experiment::default().bits_per_key(bits).direct_reads(self.direct);
        for filter in &self.filter {
            experiment = experiment.filter(parse_filter(filter, bits)?);
        }
        experiment = self.value_size.into_iter().fold(experiment, Experiment::value_bytes);
        experiment = self.memtable_size.into_iter().fold(experiment, Experiment::memtable_bytes);
        let shown = Mutex::new((ProgressBar::hidden(), 0));
        Ok(experiment.on_progress(move |label, done, steps| {
            let (bar, before) = &mut *shown.lock();
            if done == 0 {
                // The old bar must clear its line before the new one draws on it.
                *bar = ProgressBar::hidden();
                (*bar, *before) = (ProgressBar::new(label, Some(steps)), 0);
            }
            bar.advance(done - std::mem::replace(before, done));
        }))
    }

    fn print(&self, report: &Report) -> Result<()> {
        let text = match (self.json, self.csv) {
            (true, _) => report.to_json(),
            (_, true) => report.to_csv(),
            _ => report.to_string().lines().map(|line| printable(line) + "\n").collect(),
        };
        let mut out = stdout();
        out.write_all(text.as_bytes())?;
        Ok(out.flush()?)
    }
}

/// A count of bytes, with or without the `B` of its unit: `4096`, `4KiB` or `64M`.
pub fn parse_size(text: &str) -> Result<usize, &'static str> {
    let number = text.trim().trim_end_matches(['b', 'B']);
    let bytes = parse_count(number).ok().and_then(|bytes| bytes.try_into().ok());
    bytes.ok_or("expected a whole number of bytes, such as 100, 4KiB or 64MB")
}

/// Catches a mistyped path before the experiment, and not after it.
fn check_destination(path: &Path) -> Result<()> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    let name = path.display();
    ensure!(parent.is_none_or(Path::is_dir), "cannot write {name}: its directory does not exist");
    ensure!(!path.is_dir(), "cannot write {name}: it is a directory");
    Ok(())
}

fn save(path: Option<&Path>, text: impl FnOnce() -> String) -> Result<()> {
    let Some(path) = path else { return Ok(()) };
    fs::write(path, text()).with_context(|| format!("cannot write {}", path.display()))
}
