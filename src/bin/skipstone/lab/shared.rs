//! The flags that all experiments take, and how their reports are put out.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use skipstone::lab::{Experiment, Report};

use crate::Answer;
use crate::output::{Progress, Table, parse_count, printable, stdout};
use crate::scratch::ScratchDir;

/// Lines of prose are broken to fit this many columns.
const TEXT_WIDTH: usize = 100;

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct SharedArgs {
    /// Keys to store, up to 100M [default: 1M, or fewer where many stores are built]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keys: Option<u64>,
    /// Lookups or operations for each row, up to 1G [default: by the experiment]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    lookups: Option<u64>,
    /// Filter bits for each key, above 0 and up to 64 [default: 10]
    #[arg(long, value_name = "B", allow_negative_numbers = true)]
    pub bits_per_key: Option<f64>,
    /// The same seed gives the same keys and lookups
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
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
        let report = run(self.experiment())?;
        // The files come first, since a closed pipe ends the command. If one cannot be written,
        // the results are printed all the same.
        let saved = save(self.html.as_deref(), || report.to_html())
            .and(save(self.svg.as_deref(), || report.to_svg()));
        let printed = self.print(&report);
        saved.and(printed).map(|()| Answer::Yes)
    }

    pub fn scratch(&self) -> Result<ScratchDir> {
        self.temp_dir.as_deref().map_or_else(ScratchDir::new, ScratchDir::inside)
    }

    fn experiment(&self) -> Experiment {
        let mut experiment = Experiment::default().seed(self.seed).direct_reads(self.direct);
        experiment = self.keys.into_iter().fold(experiment, Experiment::keys);
        experiment = self.lookups.into_iter().fold(experiment, Experiment::lookups);
        experiment = self.bits_per_key.into_iter().fold(experiment, Experiment::bits_per_key);
        let shown = Mutex::new((Progress::hidden(), 0));
        experiment.on_progress(move |label, done, steps| {
            let (bar, before) = &mut *shown.lock();
            if done == 0 {
                // The old bar must clear its line before the new one draws on it.
                *bar = Progress::hidden();
                (*bar, *before) = (Progress::new(label, Some(steps)), 0);
            }
            bar.advance(done - std::mem::replace(before, done));
        })
    }

    fn print(&self, report: &Report) -> Result<()> {
        let text = match (self.json, self.csv) {
            (true, _) => report.to_json(),
            (_, true) => report.to_csv(),
            _ => to_text(report),
        };
        let mut out = stdout();
        out.write_all(text.as_bytes())?;
        Ok(out.flush()?)
    }
}

fn to_text(report: &Report) -> String {
    let heading: Vec<_> = report.heading().iter().map(|line| fold(&printable(line))).collect();
    let mut parts = vec![heading.join("\n")];
    for rows in report.tables() {
        let mut table = Table::new(&rows[0]);
        rows[1..].iter().for_each(|row| table.row(row));
        parts.push(table.to_string());
    }
    parts.push(report.notes().join("\n"));
    parts.join("\n\n") + "\n"
}

/// Breaks a list after its semicolons.
fn fold(list: &str) -> String {
    let mut lines = vec![String::new()];
    for item in list.split_inclusive("; ") {
        match lines.last_mut() {
            Some(line) if line.is_empty() || line.len() + item.len() <= TEXT_WIDTH => *line += item,
            _ => lines.push(item.into()),
        }
    }
    lines.iter().map(|line| line.trim_end()).collect::<Vec<_>>().join("\n")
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
