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
        static OWN_READS: Mutex<u64> = Mutex::new(0);
        if !cfg!(target_os = "linux") {
            return None;
        }
        // The file takes exactly one read, which the kernel counts after it has written the text.
        let (mut own_reads, mut buffer) = (OWN_READS.lock(), [0; 512]);
        let length = File::open("/proc/self/io").ok()?.read(&mut buffer).ok()?;
        *own_reads += 1;
        let text = str::from_utf8(&buffer[..length]).ok()?;
        let field = |name| text.lines().find_map(|line| line.strip_prefix(name)?.parse().ok());
        Some(Self {
            read_calls: u64::checked_sub(field("syscr: ")?, *own_reads - 1)?
                + RING_READS.load(Relaxed),
            device_read_bytes: field("read_bytes: ")?,
            written_bytes: field("wchar: ")?,
        })
    }

    /// What has been counted between `earlier` and these counts.
    #[must_use]
    pub fn since(self, earlier: Self) -> Self {
        self.combine(earlier, u64::saturating_sub)
    }

    pub(super) fn combine(self, other: Self, with: fn(u64, u64) -> u64) -> Self {
        Self {
            read_calls: with(self.read_calls, other.read_calls),
            device_read_bytes: with(self.device_read_bytes, other.device_read_bytes),
            written_bytes: with(self.written_bytes, other.written_bytes),
        }
    }
}
