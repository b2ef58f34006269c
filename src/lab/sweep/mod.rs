//! Experiments that vary one thing.

mod dispatch;
mod filters;
mod policies;
mod stores;

pub use dispatch::Sweep;
