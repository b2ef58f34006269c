//! `skipstone backup`.

use anyhow::Result;
use serde_json::json;

use super::args::Backup;
use super::shared::{to_json, with_advice, with_progress_bar};
use crate::access::{location, open};
use crate::answer::Answer;
use crate::output::{self, byte_size};

impl Backup {
    pub fn run(self) -> Result<Answer> {
        let remote = with_progress_bar(self.writers.connect(&self.url)?, "Backing up");
        let outcome = match location::as_url(&self.dir) {
            Some(_) => remote.backup(&open::read_only(&self.dir)?),
            None => remote.backup_dir(&self.dir, &open::options()),
        };
        // This clears the bar.
        drop(remote);
        let sent = outcome.map_err(with_advice)?;

        if self.json {
            output::print_json(
                &json!({ "backup": to_json(&sent.backup), "sent_bytes": sent.bytes }),
            )?;
        } else {
            let id = sent.backup.id;
            let size = byte_size(sent.backup.bytes);
            let sent = byte_size(sent.bytes);
            output::print(format_args!("made backup {id} of {size}, and sent {sent}"))?;
        }
        Ok(Answer::Yes)
    }
}
