//! Which thread, and which process, the code is running in.

pub mod per_thread;
pub mod process;
