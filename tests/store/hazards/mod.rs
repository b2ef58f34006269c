//! What programs and operators do around a store, and what it must survive.

mod application;
#[cfg(unix)]
mod unix;
