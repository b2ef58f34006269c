//! A store's directory as a whole: whether it is a store, making one, and opening its files.

mod create;
mod leftovers;
mod listing;
mod live_files;
mod logs;
mod tables;

pub use create::{complete_store, fill_new_directory};
pub use leftovers::Leftovers;
#[cfg(feature = "remote")]
pub use listing::RESTORING;
pub use listing::{Listing, hold_store, no_store};
pub use live_files::LiveFiles;
pub use tables::{OpenFiles, TableOpener, open_file, open_version};
