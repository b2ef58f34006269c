//! Parts that measure writes, and the closing and opening that follow them.

pub mod ascending;
pub mod puts;
pub mod queue;
pub mod reopen;
pub mod transactions;
