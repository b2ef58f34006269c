//! The names of a store's files.

use std::ffi::OsStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum FileName {
    Manifest,
    /// The next manifest, while it is written.
    NewManifest,
    Lock,
    Log(u64),
    Table(u64),
    /// A file of large values. These and tables are numbered together.
    Values(u64),
}

impl FileName {
    /// `None` for a name that no store would give.
    pub fn parse(name: &OsStr) -> Option<Self> {
        let name = name.to_str()?;
        let number = name.split_once('.').and_then(|(stem, _)| stem.parse().ok());
        let numbered = number.filter(|&number| number <= MAX_NUMBER).into_iter();
        let numbered = numbered
            .flat_map(|number| [Self::Log, Self::Table, Self::Values].map(|name| name(number)));
        let mut candidates =
            [Self::Manifest, Self::NewManifest, Self::Lock].into_iter().chain(numbered);
        candidates.find(|candidate| candidate.text() == name)
    }

    pub fn text(self) -> String {
        match self {
            Self::Manifest => "MANIFEST".into(),
            Self::NewManifest => "MANIFEST.new".into(),
            Self::Lock => "LOCK".into(),
            Self::Log(number) => format!("{number:06}.wal"),
            Self::Table(number) => format!("{number:06}.sst"),
            Self::Values(number) => format!("{number:06}.val"),
        }
    }
}

/// No counter in a store gets this far, so adding to one that was read from disk is safe.
pub const MAX_NUMBER: u64 = 1 << 62;
