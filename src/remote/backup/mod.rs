//! Making a backup: capture the store's files, send the pieces that are not there yet, and enter
//! the backup in the catalog.

mod capture;
mod commit;
mod known_files;
mod scratch;
mod stored_pieces;
mod upload;

pub use commit::Sent;
