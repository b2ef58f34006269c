//! Prints an experiment's report, and writes its files.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use skipstone::lab::Report;

use crate::output::{printable, stdout};

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct ReportArgs {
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

impl ReportArgs {
    pub fn wants_json(&self) -> bool {
        self.json
    }

    pub fn wants_only_text_or_json(&self) -> bool {
        !self.csv && self.html.is_none() && self.svg.is_none()
    }

    /// Catches a mistyped path before the experiment, and not after it.
    pub fn check_destinations(&self) -> Result<()> {
        for path in self.html.iter().chain(&self.svg) {
            check_destination(path)?;
        }
        Ok(())
    }

    pub fn write(&self, report: &Report) -> Result<()> {
        // The files come first, since a closed pipe ends the command. All three are tried before
        // any failure is returned, so that the results are not lost.
        let html_saved = save(self.html.as_deref(), || report.to_html());
        let svg_saved = save(self.svg.as_deref(), || report.to_svg());
        let printed = self.print(report);

        html_saved?;
        svg_saved?;
        printed
    }

    fn print(&self, report: &Report) -> Result<()> {
        let text = if self.json {
            report.to_json()
        } else if self.csv {
            report.to_csv()
        } else {
            report.to_string().lines().map(|line| printable(line) + "\n").collect()
        };

        let mut out = stdout();
        out.write_all(text.as_bytes())?;
        out.flush()?;
        Ok(())
    }
}

fn check_destination(path: &Path) -> Result<()> {
    let name = path.display();
    if let Some(parent) = path.parent() {
        let is_current_dir = parent.as_os_str().is_empty();
        let exists = is_current_dir || parent.is_dir();
        ensure!(exists, "cannot write {name}: its directory does not exist");
    }
    ensure!(!path.is_dir(), "cannot write {name}: it is a directory");
    Ok(())
}

fn save(path: Option<&Path>, text: impl FnOnce() -> String) -> Result<()> {
    let Some(path) = path else { return Ok(()) };
    fs::write(path, text()).with_context(|| format!("cannot write {}", path.display()))
}
