//! The commands for filters with no store around them.

mod args;
mod build;
mod check;
mod file;
mod info;
mod merge;
mod plan;
mod remove;
mod spool;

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
    Plan(plan::Plan),
    Build(build::Build),
    Check(check::Check),
    Merge(merge::Merge),
    Remove(remove::Remove),
    Info(info::Info),
}

impl Command {
    pub fn run(self) -> Result<Answer> {
        let Self::Filter(command) = self;
        match command {
            FilterCommand::Plan(command) => command.run(),
            FilterCommand::Build(command) => command.run(),
            FilterCommand::Check(command) => command.run(),
            FilterCommand::Merge(command) => command.run(),
            FilterCommand::Remove(command) => command.run(),
            FilterCommand::Info(command) => command.run(),
        }
    }
}
