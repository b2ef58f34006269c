//! The commands for filters with no store around them.

mod args;
mod build;
mod check;
mod file;
mod info;
mod merge;
mod plan;
mod remove;

use anyhow::Result;
use clap::Subcommand;

use crate::answer::Answer;

#[derive(Subcommand)]
pub enum Command {
    /// Plan, build and use Bloom filters with no store around them
    #[command(
        subcommand,
        after_help = "Example:\n  skipstone filter build allowed.txt -o allowed.filter\n  \
            skipstone filter check allowed.filter senders.txt"
    )]
    Filter(FilterCommand),
}

#[derive(Subcommand)]
pub enum FilterCommand {
    Plan(plan::Args),
    Build(build::Args),
    Check(check::Args),
    Merge(merge::Args),
    Remove(remove::Args),
    Info(info::Args),
}

impl Command {
    pub fn run(self) -> Result<Answer> {
        let Self::Filter(command) = self;
        match command {
            FilterCommand::Plan(args) => args.run(),
            FilterCommand::Build(args) => args.run(),
            FilterCommand::Check(args) => args.run(),
            FilterCommand::Merge(args) => args.run(),
            FilterCommand::Remove(args) => args.run(),
            FilterCommand::Info(args) => args.run(),
        }
    }
}
