//! Hands each backup command to its own file.

use anyhow::Result;

use super::args::Command;
use crate::answer::Answer;

impl Command {
    pub fn run(self) -> Result<Answer> {
        match self {
            Self::Backup(command) => command.run(),
            Self::Backups(command) => command.run(),
            Self::Restore(command) => command.run(),
        }
    }
}
