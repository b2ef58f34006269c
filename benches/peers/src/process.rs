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

/// What `work` gives, its read calls, and the bytes that they got from the page cache or a device.
pub fn count_reads<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64, f64)> {
    // Each look is one read, which the next look counts.
    let look = || {
        let mut buffer = [0; 512];
        let length = File::open("/proc/self/io")?.read(&mut buffer)?;
        let text = str::from_utf8(&buffer[..length])?;
        anyhow::Ok((field(text, "syscr:")?, field(text, "rchar:")?, length as f64))
    };
    let (calls_before, bytes_before, own_bytes) = look()?;
    let result = work()?;
    let (calls, bytes, _) = look()?;
    Ok((result, calls - calls_before - 1.0, bytes - bytes_before - own_bytes))
}

pub fn peak_mebibytes() -> Result<f64> {
    Ok(status("VmHWM:")? / 1024.0)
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
    let sizes = fs::read_dir(dir)?.map(|entry| {
        let entry = entry?;
        let metadata = entry.metadata()?;
        if metadata.is_dir() { disk_bytes(&entry.path()) } else { Ok(metadata.blocks() * 512) }
    });
    sizes.sum()
}

/// The memory in use before a store is opened, which holds the workload's data and is not the
/// engine's. An engine that maps its files is charged for the pages that it has touched.
pub struct Baseline(f64);

impl Baseline {
    pub fn take() -> Result<Self> {
        Self::forget_peak()?;
        Self(0.0).resident_mebibytes().map(Self)
    }

    pub fn forget_peak() -> Result<()> {
        fs::write("/proc/self/clear_refs", "5").context("cannot reset the peak memory")
    }

    pub fn resident_mebibytes(&self) -> Result<f64> {
        Ok(status("VmRSS:")? / 1024.0 - self.0)
    }

    pub fn peak_mebibytes(&self) -> Result<f64> {
        Ok(peak_mebibytes()? - self.0)
    }
}

fn status(name: &str) -> Result<f64> {
    field(&fs::read_to_string("/proc/self/status")?, name)
}

fn field(text: &str, name: &str) -> Result<f64> {
    let value = text.lines().find_map(|line| line.strip_prefix(name));
    let value = value.with_context(|| format!("the kernel gives no {name}"))?;
    Ok(value.trim_end_matches("kB").trim().parse()?)
}
