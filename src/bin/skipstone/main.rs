//! The `skipstone` command: arguments in, text out.
//!
//! The subcommands are in `store`, `filter`, `lab`, `remote` and `completions`. They share `flags`
//! for their common arguments, `access` to open a store, `input` and `rocksdb` to read what users
//! bring, and `output` to print.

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

const EXIT_NO: u8 = 1;
const EXIT_ERROR: u8 = 2;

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
        Ok(Answer::No) => ExitCode::from(EXIT_NO),
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            // Input that Ctrl-C has cut short is no fault of the file.
            interrupt::exit_if_interrupted();
            output::note(format_args!("error: {error:#}"));
            ExitCode::from(EXIT_ERROR)
        }
    }
}

/// Parses the arguments, or ends the process with clap's help, version or error.
fn parse_arguments() -> Cli {
    let error = match Cli::try_parse() {
        Ok(cli) => return cli,
        Err(error) => error,
    };

    let is_help_or_version = !error.use_stderr();
    if is_help_or_version {
        error.exit();
    }

    // Clap repeats a wrong argument as it is, so its messages are escaped like all others.
    for line in error.render().to_string().lines() {
        output::note(line);
    }
    process::exit(EXIT_ERROR.into())
}
