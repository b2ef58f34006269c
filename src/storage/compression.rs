//! The choice of compression, which tables and value files share.

/// One byte of LZ4 stands for at most this many.
pub const LZ4_MAX_RATIO: usize = 255;

/// How new tables compress their data blocks. Tables of every kind can always be read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// Blocks are stored as they are.
    None,
    /// LZ4, for each block that it shrinks by an eighth or more. Where values resemble one
    /// another and it takes no more space, each is instead compressed alone, against a sample of
    /// the table's values, so that a read expands only those that it wants. In a long stretch of
    /// blocks that do not shrink, only some are tried.
    #[default]
    Lz4,
}
