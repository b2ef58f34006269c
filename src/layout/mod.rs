//! A store's directory as a whole: whether it is one, making one, and taking hold of its files.

mod create;
mod listing;
mod live_files;

pub use create::{complete_store, fill_new_directory, random_store_id};
#[cfg(feature = "remote")]
pub use listing::RESTORING;
pub use listing::{Listing, hold_store, no_store};
pub use live_files::LiveFiles;
