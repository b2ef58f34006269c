//! Reads that bypass the Linux page cache, with `O_DIRECT`.

mod alignment;
mod buffer;
mod file;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod ring;

pub use file::DirectFile;
