//! The commands that look after a store's files.

mod checkpoint;
mod compact;
mod flush;
mod repair;
mod verify;

pub use checkpoint::Checkpoint;
pub use compact::Compact;
pub use flush::Flush;
pub use repair::Repair;
pub use verify::Verify;
