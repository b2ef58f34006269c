//! The commands that measure reads, and show where they come from.

mod bench;
mod explain;
mod explain_scan;
mod inspect;
mod inspect_values;
mod shared;
mod sweep;
mod trace;
mod ycsb;

use anyhow::Result;

use crate::answer::Answer;

#[derive(clap::Subcommand)]
pub enum Command {
    Bench(Box<bench::Bench>),
    Explain(explain::Explain),
    Inspect(inspect::Inspect),
}

impl Command {
    pub fn run(self) -> Result<Answer> {
        match self {
            Self::Bench(command) => command.run(),
            Self::Explain(command) => command.run(),
            Self::Inspect(command) => command.run(),
        }
    }
}
