//! What the kernel says of this process, so that no engine counts for itself.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result};
use skipstone::lab::IoCounts;

pub fn io() -> Result<IoCounts> {
    IoCounts::now().context("the benchmark needs Linux's /proc/self/io")
}

/// The bytes that read calls have returned, from the page cache or a device.
pub fn read_bytes() -> Result<f64> {
    field("/proc/self/io", "rchar:")
}

pub fn peak_mebibytes() -> Result<f64> {
    Ok(field("/proc/self/status", "VmHWM:")? / 1024.0)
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
        Ok(field("/proc/self/status", "VmRSS:")? / 1024.0 - self.0)
    }

    pub fn peak_mebibytes(&self) -> Result<f64> {
        Ok(peak_mebibytes()? - self.0)
    }
}

fn field(path: &str, name: &str) -> Result<f64> {
    let text = fs::read_to_string(path)?;
    let value = text.lines().find_map(|line| line.strip_prefix(name));
    let value = value.with_context(|| format!("{path} has no {name}"))?;
    Ok(value.trim_end_matches("kB").trim().parse()?)
}
