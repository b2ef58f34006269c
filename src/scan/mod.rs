//! Walking sorted entries: cursors, their merge, and the iterator that users see.

mod cursor;
mod deletions;
mod iter;
mod keys;
mod merge;
mod origin;

pub use cursor::{Cursor, Direction, Peek, Purpose, Scan};
pub use deletions::Deletions;
pub use iter::Iter;
pub use keys::Keys;
pub use merge::{Merge, Source};
pub use origin::Origin;
