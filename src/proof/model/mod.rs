//! What a store should answer, worked out with `BTreeMap`s and none of the store's own code.
//!
//! The random histories here and in `tests/store` share it, so it uses only the public interface.
//! Whoever declares this module gives it that under the name `store`.

mod dice;
mod kept;
mod moment;
mod reads;
mod span;
mod transaction;
mod write;

use super::store;

pub use dice::Dice;
pub use kept::Kept;
pub use moment::{Contents, KeyspaceModel, Moment, NEVER, Stored};
pub use reads::{check_reads, check_whole};
pub use span::Span;
pub use transaction::Verdict;
pub use write::{Change, Write};
