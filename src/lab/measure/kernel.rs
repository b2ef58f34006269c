//! The kernel's own account of this process's I/O.

use std::fs::File;
use std::io::Read;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use crate::fs::RING_READS;

/// What Linux has counted for this process, in all its threads, from `/proc/self/io`.
///
/// ```
/// use skipstone::lab::IoCounts;
///
/// if let (Some(before), Some(after)) = (IoCounts::now(), IoCounts::now()) {
///     println!("{} read calls", after.since(before).read_calls);
/// }
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IoCounts {
    /// Read calls of every kind (`syscr`), other than those that [`now`](Self::now) made, and the
    /// reads that the kernel has completed for a store's `io_uring`.
    pub read_calls: u64,
    /// Bytes that reads fetched from a device, and so not from the page cache (`read_bytes`).
    pub device_read_bytes: u64,
    /// Bytes passed to write calls (`wchar`).
    pub written_bytes: u64,
}

impl IoCounts {
    /// The counts so far, or `None` on a system that does not keep them.
    pub fn now() -> Option<Self> {
        /// The read calls that this function has made.
        static OWN_READS: Mutex<u64> = Mutex::new(0);

        if !cfg!(target_os = "linux") {
            return None;
        }

        // The file takes exactly one read, which the kernel counts after it has written the text.
        // So the text includes our earlier reads, but not this one.
        let mut own_reads = OWN_READS.lock();
        let earlier_own_reads = *own_reads;
        let mut buffer = [0; 512];
        let mut file = File::open("/proc/self/io").ok()?;
        let length = file.read(&mut buffer).ok()?;
        *own_reads += 1;

        let text = str::from_utf8(&buffer[..length]).ok()?;
        let read_calls = number_after("syscr: ", text)?.checked_sub(earlier_own_reads)?;
        Some(Self {
            read_calls: read_calls + RING_READS.load(Relaxed),
            device_read_bytes: number_after("read_bytes: ", text)?,
            written_bytes: number_after("wchar: ", text)?,
        })
    }

    /// What has been counted between `earlier` and these counts.
    #[must_use]
    pub fn since(self, earlier: Self) -> Self {
        Self {
            read_calls: self.read_calls.saturating_sub(earlier.read_calls),
            device_read_bytes: self.device_read_bytes.saturating_sub(earlier.device_read_bytes),
            written_bytes: self.written_bytes.saturating_sub(earlier.written_bytes),
        }
    }

    pub(super) fn plus(self, other: Self) -> Self {
        Self {
            read_calls: self.read_calls.saturating_add(other.read_calls),
            device_read_bytes: self.device_read_bytes.saturating_add(other.device_read_bytes),
            written_bytes: self.written_bytes.saturating_add(other.written_bytes),
        }
    }
}

/// The number on the line of `text` that starts with `label`.
fn number_after(label: &str, text: &str) -> Option<u64> {
    let digits = text.lines().find_map(|line| line.strip_prefix(label))?;
    digits.parse().ok()
}
