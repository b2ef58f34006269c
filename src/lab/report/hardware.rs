//! The hardware that an experiment ran on.

use std::{env, fs, thread};

use super::row::Row;

/// The processor's name and the size of memory are known only on Linux.
pub fn describe() -> Row {
    let cores = thread::available_parallelism().ok().map(|cores| cores.get());
    Row::default()
        .with("os", env::consts::OS)
        .with("arch", env::consts::ARCH)
        .with("cpu", kernel_field("/proc/cpuinfo", "model name"))
        .with("cores", cores)
        .with("memory_bytes", memory_bytes())
}

fn memory_bytes() -> Option<u64> {
    let text = kernel_field("/proc/meminfo", "MemTotal")?;
    let kib: u64 = text.strip_suffix(" kB")?.parse().ok()?;
    Some(kib << 10)
}

/// The value of the first line `name: value` in the file at `path`.
fn kernel_field(path: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(path).ok()?;
    let line = text.lines().find(|line| line.starts_with(name))?;
    let (_, value) = line.split_once(':')?;
    Some(value.trim().into())
}
