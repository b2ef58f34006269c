//! Moving data into and out of a store.

mod export;
mod import;
