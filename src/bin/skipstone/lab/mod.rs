//! The commands that measure reads, and show where they come from.

mod bench;
mod explain;
mod inspect;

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
