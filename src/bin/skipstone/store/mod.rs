//! The commands that read and write a store.

mod checkpoint;
mod compact;
mod count;
mod delete;
mod dump;
mod export;
mod flush;
mod get;
mod import;
pub mod keyspace;
mod keyspaces;
mod lock;
pub mod open;
pub mod owners;
mod policy;
mod put;
mod repair;
mod scan;
mod selection;
pub mod spelling;
mod stats;
mod verify;

#[derive(clap::Subcommand)]
pub enum Command {
    Put(put::Put),
    Get(get::Get),
    Delete(delete::Delete),
    Scan(scan::Scan),
    Count(count::Count),
    Keyspaces(keyspaces::Keyspaces),
    Stats(stats::Stats),
    Flush(flush::Flush),
    Compact(compact::Compact),
    Import(import::Import),
    Export(export::Export),
    Checkpoint(checkpoint::Checkpoint),
    Verify(verify::Verify),
    Repair(repair::Repair),
}

impl Command {
    pub fn run(self) -> anyhow::Result<crate::Answer> {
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
