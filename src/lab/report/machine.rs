//! The hardware that an experiment ran on.

use std::{env, fs, thread};

use super::row::Row;

/// The processor's name and the size of memory are known only on Linux.
pub fn describe() -> Row {
    let memory_kib = kernel_field("/proc/meminfo", "MemTotal")
        .and_then(|size| size.strip_suffix(" kB")?.parse::<u64>().ok());
    Row::default()
        .with("os", env::consts::OS)
        .with("arch", env::consts::ARCH)
        .with("cpu", kernel_field("/proc/cpuinfo", "model name"))
        .with("cores", thread::available_parallelism().ok().map(|cores| cores.get() as u64))
        .with("memory_bytes", memory_kib.map(|kib| kib << 10))
}

fn kernel_field(path: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(path).ok()?;
    let (_, value) = text.lines().find_map(|line| line.strip_prefix(name)?.split_once(':'))?;
    Some(value.trim().into())
}
