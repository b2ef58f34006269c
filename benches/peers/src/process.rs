//! What the kernel says of this process, so that no engine counts for itself.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result};
use skipstone::lab::IoCounts;

pub fn io() -> Result<IoCounts> {
    IoCounts::now().context("the benchmark needs Linux's /proc/self/io")
}

/// Counts read calls, and the bytes that they get from the page cache or a device.
pub struct ReadMeter {
    before: Reads,
}

#[derive(Clone, Copy)]
pub struct Reads {
    pub calls: f64,
    pub bytes: f64,
}

impl ReadMeter {
    pub fn start() -> Result<Self> {
        let text = read_io_file()?;

        // The kernel counts the read of this text after writing it.
        let mut before = reads_in(&text)?;
        before.calls += 1.0;
        before.bytes += text.len() as f64;
        Ok(Self { before })
    }

    /// The reads since the start, without the meter's own.
    pub fn stop(self) -> Result<Reads> {
        let after = reads_in(&read_io_file()?)?;
        Ok(Reads { calls: after.calls - self.before.calls, bytes: after.bytes - self.before.bytes })
    }
}

/// Makes exactly one read call.
fn read_io_file() -> Result<String> {
    let mut buffer = [0; 512];
    let length = File::open("/proc/self/io")?.read(&mut buffer)?;
    Ok(str::from_utf8(&buffer[..length])?.to_owned())
}

fn reads_in(text: &str) -> Result<Reads> {
    Ok(Reads { calls: field(text, "syscr:")?, bytes: field(text, "rchar:")? })
}

pub fn peak_mebibytes() -> Result<f64> {
    Ok(status("VmHWM:")? / 1024.0)
}

fn resident_mebibytes() -> Result<f64> {
    Ok(status("VmRSS:")? / 1024.0)
}

pub fn threads() -> Result<f64> {
    status("Threads:")
}

pub fn open_files() -> Result<f64> {
    // One of them is the listing itself.
    Ok(fs::read_dir("/proc/self/fd")?.count() as f64 - 1.0)
}

/// The disk that is allocated to the files under `dir`. A hole in a file takes none.
pub fn disk_bytes(dir: &Path) -> Result<u64> {
    let mut bytes = 0;
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        let metadata = entry.metadata()?;
        if metadata.is_dir() {
            bytes += disk_bytes(&entry.path())?;
        } else {
            bytes += metadata.blocks() * 512;
        }
    }
    Ok(bytes)
}

/// The memory in use before a store is opened, which holds the workload's data and is not the
/// engine's. An engine that maps its files is charged for the pages that it has touched.
pub struct Baseline {
    mebibytes: f64,
}

impl Baseline {
    pub fn take() -> Result<Self> {
        Self::forget_peak()?;
        Ok(Self { mebibytes: resident_mebibytes()? })
    }

    pub fn forget_peak() -> Result<()> {
        fs::write("/proc/self/clear_refs", "5").context("cannot reset the peak memory")
    }

    pub fn resident_mebibytes(&self) -> Result<f64> {
        Ok(resident_mebibytes()? - self.mebibytes)
    }

    pub fn peak_mebibytes(&self) -> Result<f64> {
        Ok(peak_mebibytes()? - self.mebibytes)
    }
}

fn status(name: &str) -> Result<f64> {
    field(&fs::read_to_string("/proc/self/status")?, name)
}

/// The number on the line of `text` that starts with `name`.
fn field(text: &str, name: &str) -> Result<f64> {
    let value = text.lines().find_map(|line| line.strip_prefix(name));
    let value = value.with_context(|| format!("the kernel gives no {name}"))?;
    Ok(value.trim_end_matches("kB").trim().parse()?)
}
