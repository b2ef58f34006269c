//! What the backup commands say in a binary without the feature `remote`.

use anyhow::Result;

use super::args::Command;
use crate::access::no_remote;
use crate::answer::Answer;

impl Command {
    pub fn run(self) -> Result<Answer> {
        Err(no_remote::unsupported())
    }
}
