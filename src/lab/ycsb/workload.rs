//! The names of the workloads.

use std::fmt;

/// One of YCSB's core workloads. It displays as its letter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Workload {
    /// Half reads, half updates.
    A,
    /// 95% reads, 5% updates.
    B,
    /// Only reads.
    C,
    /// 95% reads, mostly of the latest records, and 5% inserts.
    D,
    /// 95% scans of 1 to 100 records, 5% inserts.
    E,
    /// Half reads, half read-modify-writes.
    F,
}

impl Workload {
    pub(super) const ALL: [Self; 6] = [Self::A, Self::B, Self::C, Self::D, Self::E, Self::F];
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}
