//! The `skipstone` command: arguments in, text out.

mod access;
mod answer;
mod completions;
mod descriptors;
mod filter;
mod flags;
mod input;
mod interrupt;
mod lab;
mod output;
mod remote;
mod rocksdb;
mod scratch;
mod store;

use std::process::{self, ExitCode};

use clap::{CommandFactory, Parser, Subcommand};

use answer::{Answer, is_closed_pipe};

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
    Remote(remote::Command),
    #[command(flatten)]
    Lab(lab::Command),
    #[command(flatten)]
    Filter(filter::Command),
    Completions(completions::Completions),
}

fn main() -> ExitCode {
    descriptors::raise_limit();

    let answer = match parse_arguments().command {
        Command::Store(command) => command.run(),
        Command::Remote(command) => command.run(),
        Command::Lab(command) => command.run(),
        Command::Filter(command) => command.run(),
        Command::Completions(command) => command.run(Cli::command()),
    };
    match answer {
        Ok(Answer::Yes) => ExitCode::SUCCESS,
        Ok(Answer::No) => ExitCode::from(1),
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            // Input that Ctrl-C has cut short is no fault of the file.
            interrupt::check();
            output::note(format_args!("error: {error:#}"));
            ExitCode::from(2)
        }
    }
}

/// Clap repeats a wrong argument as it is, so its messages are escaped like all others.
fn parse_arguments() -> Cli {
    Cli::try_parse().unwrap_or_else(|error| {
        if error.use_stderr() {
            error.render().to_string().lines().for_each(output::note);
            process::exit(2);
        }
        error.exit()
    })
}
