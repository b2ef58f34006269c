//! Walking sorted entries: cursors, their merge, and the iterator that users see.

mod cursor;
mod dead_entries;
mod deletions;
mod iter;
mod keys;
mod merge;
mod origin;
mod progress;
mod spans;

pub use cursor::{Cursor, Direction, Peek, Purpose, Scan};
pub use dead_entries::MIN_SPAN_ENTRIES;
pub use deletions::Deletions;
pub use iter::Iter;
pub use keys::Keys;
pub use merge::{Merge, Source};
pub use origin::{DeadEntries, Origin};
pub use progress::ScanProgress;
pub use spans::{Jump, ReadTimestamp, TombstoneSpans};
