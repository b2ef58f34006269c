//! The calls that a test can watch, and the ways in which it can make them go wrong.

use std::io::{self, ErrorKind};

/// What the message of every fault says.
pub const FAULT_MESSAGE: &str = "injected fault";

/// A kind of call to the file system.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Create,
    Write,
    Truncate,
    Sync,
    Rename,
    Link,
    Remove,
    CreateDir,
    SyncDir,
    Lock,
    Open,
    List,
    Size,
    Read { bytes: usize },
}

impl Call {
    /// Whether a read-only handle must never make it.
    pub fn changes_disk(self) -> bool {
        !matches!(self, Self::Open | Self::List | Self::Size | Self::Read { .. })
    }
}

/// How a call goes wrong. A sync that fails in any way drops the pages that it was to write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It fails and has no effect.
    Io,
    /// It fails for lack of space, after writing half of any bytes.
    DiskFull,
    /// It takes effect and fails all the same, as when a server's reply is lost.
    Unconfirmed,
    /// It claims success and has no effect.
    Ignored,
}

/// What a call with this fault returns.
pub fn outcome(fault: Option<Fault>) -> io::Result<()> {
    match fault {
        None | Some(Fault::Ignored) => Ok(()),
        Some(Fault::DiskFull) => Err(io::Error::new(ErrorKind::StorageFull, FAULT_MESSAGE)),
        Some(Fault::Io | Fault::Unconfirmed) => Err(io::Error::other(FAULT_MESSAGE)),
    }
}
