//! One process's limit on open files.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;

/// ERROR_TOO_MANY_OPEN_FILES, or EMFILE.
const TOO_MANY_OPEN_FILES: i32 = if cfg!(windows) { 4 } else { 24 };

/// Counts the descriptors of one process.
#[derive(Default)]
pub struct DescriptorTable {
    open: AtomicUsize,
    limit: Mutex<Option<usize>>,
}

/// Counts against its table's limit until it drops.
pub struct Descriptor {
    table: Arc<DescriptorTable>,
}

impl DescriptorTable {
    pub fn set_limit(&self, limit: Option<usize>) {
        *self.limit.lock() = limit;
    }

    /// Fails as the operating system does once the limit is reached.
    pub fn take(self: &Arc<Self>) -> io::Result<Descriptor> {
        let others = self.open.fetch_add(1, SeqCst);
        let descriptor = Descriptor { table: self.clone() };
        match *self.limit.lock() {
            Some(limit) if others >= limit => {
                Err(io::Error::from_raw_os_error(TOO_MANY_OPEN_FILES))
            }
            _ => Ok(descriptor),
        }
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        self.table.open.fetch_sub(1, SeqCst);
    }
}
