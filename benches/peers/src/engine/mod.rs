//! The engines, each behind the same traits.
//!
//! An adapter uses the best call that its engine ordinarily offers for the job. Keys and values
//! are lent, so that no engine copies more than its own interface makes it. Each call stands
//! alone and sees the latest write, so each takes a new iterator or read transaction, as an
//! application that serves requests would. No write is synced unless its name says so.

pub mod fjall;
mod idle;
mod interface;
#[cfg(feature = "leveldb")]
pub mod leveldb;
pub mod lmdb;
pub mod redb;
#[cfg(feature = "rocksdb")]
pub mod rocksdb;
mod setup;
pub mod skipstone;

pub use interface::{
    Change, CountMany, Direction, Engine, Entry, KEYSPACES, Key, Ledger, Open, Store,
};
pub use setup::{Family, Name, Setup, Shape};
