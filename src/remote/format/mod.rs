//! The objects that backups are made of.
//!
//! A *piece* holds up to 8 MiB of a file. An *inventory* lists the files of one backup, with the
//! pieces of each. The *catalog* lists the backups, with the inventory of each.

pub mod catalog;
pub mod head;
pub mod inventory;
pub mod piece;

pub use catalog::Backup;
pub use head::Head;
pub use inventory::{Inventory, StoredFile};
pub use piece::Piece;
