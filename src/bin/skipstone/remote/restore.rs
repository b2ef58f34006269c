//! `skipstone restore`.

use anyhow::{Result, bail};

use super::args::Restore;
use super::shared::{time_of, with_progress_bar};
use crate::access::in_place::locate;
use crate::access::location::require_directory;
use crate::answer::Answer;
use crate::output::{self, byte_size};

impl Restore {
    pub fn run(self) -> Result<Answer> {
        require_directory(&self.new_dir)?;
        let (remote, id_in_url) = locate(&self.url)?;
        if id_in_url.is_some() && self.backup.is_some() {
            bail!("choose the backup by #ID or --backup, not both");
        }

        let wanted = id_in_url.or(self.backup);
        let backup = with_progress_bar(remote, "Restoring").restore(wanted, &self.new_dir)?;

        let id = backup.id;
        let size = byte_size(backup.bytes);
        let time = time_of(&backup);
        output::print(format_args!("restored backup {id} of {size}, made at {time}"))?;
        Ok(Answer::Yes)
    }
}
