//! The operating system's file system.

#[cfg(target_os = "linux")]
mod direct;
mod file;
#[cfg(unix)]
mod held_dir;
mod path_dir;
mod real_fs;
mod sync;

pub use real_fs::RealFs;
