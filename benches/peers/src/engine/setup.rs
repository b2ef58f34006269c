//! Which engine runs, and how it is set up.

use std::fmt;

use clap::ValueEnum;

/// An engine with some options: a column of a table.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Name {
    Skipstone,
    /// With Ribbon filters
    SkipstoneRibbon,
    /// With Ribbon filters, and compacted before its first backup
    SkipstoneCompacted,
    /// With a range filter of 10 bits per key
    SkipstoneRange,
    /// With every value in its table
    SkipstoneInline,
    /// With every value apart from its key
    SkipstoneBlob,
    /// Beside 1,000 quiet keyspaces
    SkipstoneCrowded,
    Fjall,
    /// With value separation
    FjallBlob,
    /// With transactions that take turns, in place of optimistic ones
    FjallSingleWriter,
    Rocksdb,
    /// With Ribbon filters
    RocksdbRibbon,
    /// With value separation
    RocksdbBlob,
    Leveldb,
    Redb,
    Lmdb,
    Slatedb,
}

/// An engine, whatever its options.
#[derive(Clone, Copy)]
pub enum Family {
    Skipstone,
    Fjall,
    RocksDb,
    LevelDb,
    Redb,
    Lmdb,
    SlateDb,
}

impl Name {
    pub fn family(self) -> Family {
        match self {
            Self::Skipstone
            | Self::SkipstoneRibbon
            | Self::SkipstoneCompacted
            | Self::SkipstoneRange
            | Self::SkipstoneInline
            | Self::SkipstoneBlob
            | Self::SkipstoneCrowded => Family::Skipstone,
            Self::Fjall | Self::FjallBlob | Self::FjallSingleWriter => Family::Fjall,
            Self::Rocksdb | Self::RocksdbRibbon | Self::RocksdbBlob => Family::RocksDb,
            Self::Leveldb => Family::LevelDb,
            Self::Redb => Family::Redb,
            Self::Lmdb => Family::Lmdb,
            Self::Slatedb => Family::SlateDb,
        }
    }

    pub fn is_built(self) -> bool {
        match self.family() {
            Family::RocksDb => cfg!(feature = "rocksdb"),
            Family::LevelDb => cfg!(feature = "leveldb"),
            Family::SlateDb => cfg!(feature = "slatedb"),
            Family::Skipstone | Family::Fjall | Family::Redb | Family::Lmdb => true,
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = self.to_possible_value().ok_or(fmt::Error)?;
        value.get_name().fmt(f)
    }
}

#[derive(Clone, Copy)]
pub struct Setup {
    pub name: Name,
    /// Without one, an engine keeps its defaults, but for what the top of its adapter lists.
    pub shape: Option<Shape>,
    /// Only Skipstone and RocksDB can.
    pub direct_reads: bool,
}

impl Setup {
    pub fn everyday(name: Name) -> Self {
        Self { name, shape: None, direct_reads: false }
    }

    pub(super) fn cache_bytes(self) -> usize {
        self.shape.unwrap_or(Shape::USUAL).cache_bytes
    }
}

/// Sets the LSM engines up alike: 10 filter bits per key, filters and indexes in memory, 4 KiB
/// blocks, checksums verified, no compression, and one unsynced log write for each put.
#[derive(Clone, Copy)]
pub struct Shape {
    /// Also the size of a table.
    pub memtable_bytes: usize,
    pub cache_bytes: usize,
}

impl Shape {
    pub const USUAL: Self = Self { memtable_bytes: 64 << 20, cache_bytes: 32 << 20 };
    pub const DEEP: Self = Self { memtable_bytes: 4 << 20, cache_bytes: 0 };
}
