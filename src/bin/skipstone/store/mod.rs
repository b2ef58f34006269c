//! The commands that read and write a store.

mod export;
mod import;
mod keys;
mod maintenance;
mod report;

#[derive(clap::Subcommand)]
pub enum Command {
    Put(keys::Put),
    Get(keys::Get),
    Delete(keys::Delete),
    Scan(keys::Scan),
    Count(keys::Count),
    Keyspaces(report::Keyspaces),
    Stats(report::Stats),
    Flush(maintenance::Flush),
    Compact(maintenance::Compact),
    Import(import::Import),
    Export(export::Export),
    Checkpoint(maintenance::Checkpoint),
    Verify(maintenance::Verify),
    Repair(maintenance::Repair),
}

impl Command {
    pub fn run(self) -> anyhow::Result<crate::answer::Answer> {
        match self {
            Self::Put(command) => command.run(),
            Self::Get(command) => command.run(),
            Self::Delete(command) => command.run(),
            Self::Scan(command) => command.run(),
            Self::Count(command) => command.run(),
            Self::Keyspaces(command) => command.run(),
            Self::Stats(command) => command.run(),
            Self::Flush(command) => command.run(),
            Self::Compact(command) => command.run(),
            Self::Import(command) => command.run(),
            Self::Export(command) => command.run(),
            Self::Checkpoint(command) => command.run(),
            Self::Verify(command) => command.run(),
            Self::Repair(command) => command.run(),
        }
    }
}
