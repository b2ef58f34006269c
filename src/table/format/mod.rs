//! The bytes of a table: data blocks, the metadata block and its sections, and the footer.

pub mod block;
pub mod footer;
pub mod index;
pub mod metadata;
pub mod properties;
pub mod stored_block;
