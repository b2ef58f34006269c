//! The lab commands.

mod bench;
mod shared;

use anyhow::Result;

use crate::Answer;

#[derive(clap::Subcommand)]
pub enum Command {
    Bench(Box<bench::Args>),
}

impl Command {
    pub fn run(self) -> Result<Answer> {
        match self {
            Self::Bench(args) => args.run(),
        }
    }
}
