//! What a store takes of disk, memory, threads and descriptors, and what it does without them.

mod cache;
#[cfg(unix)]
mod descriptors;
#[cfg(target_os = "linux")]
mod direct_reads;
mod growth;
mod idle;
mod long_keys;
#[cfg(unix)]
mod shortages;
