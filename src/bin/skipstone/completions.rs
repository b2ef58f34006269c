//! `skipstone completions`

use std::io::Write;

use clap_complete::Shell;

use crate::answer::Answer;
use crate::output;

/// Print a script that makes a shell complete commands and flags
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  source <(skipstone completions bash)\n  \
    skipstone completions fish > ~/.config/fish/completions/skipstone.fish")]
pub struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub fn run(self, mut command: clap::Command) -> anyhow::Result<Answer> {
        // The generator panics if it cannot write, as to a closed pipe, so it gets a buffer.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "skipstone", &mut script);

        let mut out = output::stdout();
        out.write_all(&script)?;
        out.flush()?;
        Ok(Answer::Yes)
    }
}
