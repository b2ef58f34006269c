//! The names of a store's files.

use std::ffi::OsStr;

/// No counter in a store gets this far, so adding to one that was read from disk is safe.
pub const MAX_NUMBER: u64 = 1 << 62;

/// A file that a store's directory can hold.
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
    /// Returns `None` for a name that no store would give.
    pub fn parse(name: &OsStr) -> Option<Self> {
        let name = name.to_str()?;
        match name {
            "MANIFEST" => Some(Self::Manifest),
            "MANIFEST.new" => Some(Self::NewManifest),
            "LOCK" => Some(Self::Lock),
            _ => Self::parse_numbered(name),
        }
    }

    fn parse_numbered(name: &str) -> Option<Self> {
        let (stem, extension) = name.split_once('.')?;
        let number: u64 = stem.parse().ok()?;
        let parsed = match extension {
            "wal" => Self::Log(number),
            "sst" => Self::Table(number),
            "val" => Self::Values(number),
            _ => return None,
        };

        // A store spells each number in one way, so `1.sst` is somebody else's file.
        if number > MAX_NUMBER || parsed.text() != name {
            return None;
        }
        Some(parsed)
    }

    /// The name as it is in the directory.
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

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(name: &str) -> Option<FileName> {
        FileName::parse(name.as_ref())
    }

    #[test]
    fn every_name_that_a_store_gives_is_parsed() {
        let names = [
            FileName::Manifest,
            FileName::NewManifest,
            FileName::Lock,
            FileName::Log(0),
            FileName::Table(1_234_567),
            FileName::Values(MAX_NUMBER),
        ];
        for name in names {
            assert_eq!(parse(&name.text()), Some(name));
        }
    }

    #[test]
    fn other_spellings_are_refused() {
        for name in ["1.sst", "+00001.sst", "0000001.sst", "000001.sst.tmp", "000001", "lock"] {
            assert_eq!(parse(name), None, "{name}");
        }
        assert_eq!(parse(&FileName::Table(MAX_NUMBER + 1).text()), None);
    }
}
