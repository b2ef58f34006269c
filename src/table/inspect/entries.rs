//! Visits all entries of one block, for a check or a salvage that must go on past a bad one.

use crate::base::entry::Entry;
use crate::base::error::Malformed;
use crate::table::format::block::{EntryBatch, version1};
use crate::table::format::footer::FormatVersion;
use crate::table::read::reader::TableReader;

impl TableReader {
    /// Gives `visit` the entries of `block`, whose number is `number`. The inner error is
    /// `visit`'s.
    pub(super) fn for_each_entry<E>(
        &self,
        number: usize,
        block: &[u8],
        visit: impl FnMut(Entry<'_>) -> Result<(), E>,
    ) -> Result<Result<(), E>, Malformed> {
        let bytes = to_current_format(block, self.footer.version)?;
        let block = self.parse_block(&bytes)?;
        EntryBatch::for_each(&block, &self.index().separator(number), visit)
    }
}

/// A copy of a block of `version`, in the current format.
pub fn to_current_format(block: &[u8], version: FormatVersion) -> Result<Vec<u8>, Malformed> {
    let mut bytes = Vec::new();
    match version {
        FormatVersion::One => version1::upgrade(block, &mut bytes)?,
        FormatVersion::Two => bytes.extend_from_slice(block),
    }
    Ok(bytes)
}
