//! The `skipstone` command: arguments in, text out.

mod filter;
mod input;
mod lab;
mod output;
mod store;

use std::io;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// An embedded key-value store whose filters keep absent keys off the disk.
#[derive(Parser)]
#[command(
    version,
    after_help = "Example:\n  skipstone bench\n\n\
        Exit status: 0 on success, 1 for a plain \"no\" (key absent, damage found), 2 for an error."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Store(store::Command),
    #[command(flatten)]
    Lab(lab::Command),
    #[command(flatten)]
    Filter(filter::Command),
}

/// How a command that ran to its end turned out.
enum Answer {
    Yes,
    No,
}

fn main() -> ExitCode {
    let answer = match Cli::parse().command {
        Command::Store(command) => command.run(),
        Command::Lab(command) => command.run(),
        Command::Filter(command) => command.run(),
    };
    match answer {
        Ok(Answer::Yes) => ExitCode::SUCCESS,
        Ok(Answer::No) => ExitCode::from(1),
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            output::note(format_args!("error: {error:#}"));
            ExitCode::from(2)
        }
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    causes.any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}
