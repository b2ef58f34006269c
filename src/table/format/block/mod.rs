//! A data block, in the form in which it is searched and cached.
//!
//! ```text
//! header | restart points | entries: lengths, key suffix, a short payload | long payloads
//! ```
//!
//! A key is stored as what it adds to the key before. Every sixteenth entry is a restart point,
//! and adds to the restart point before instead, so that a search can step from one to the next.
//! The first key leaves out a prefix that the table's index holds.
//!
//! An entry's payload is its value or its pointer, with its expiry if it has one. Long payloads lie
//! apart from the keys, so that a search reads only a few cache lines. In a block that uses a
//! dictionary, each payload is compressed alone, and only the wanted ones are expanded.

mod batch;
mod builder;
mod dictionary;
mod encoder;
mod layout;
mod parsed;
mod rebuild;
mod search;
#[cfg(test)]
mod tests;
pub mod version1;

pub use batch::EntryBatch;
pub use builder::BlockBuilder;
pub use dictionary::Dictionary;
pub use encoder::DictionaryEncoder;
pub use layout::BLOCK_BYTES;
pub use parsed::Block;
