//! The lab commands.

#[derive(clap::Subcommand)]
pub enum Command {}

impl Command {
    pub fn run(self) -> anyhow::Result<crate::Answer> {
        match self {}
    }
}
