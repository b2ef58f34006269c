//! A store's files, whatever they hold.

pub mod names;
