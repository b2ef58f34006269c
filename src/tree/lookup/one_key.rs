//! The lookup of one key in a run.

use crate::base::entry::Record;
use crate::tree::run::Run;

impl Run {
    /// Counts that table `at` has no entry for `key`. The table may still delete the key by
    /// range, which no filter knows of, and then the search ends here.
    #[inline(always)]
    pub fn note_miss(&self, at: usize, key: &[u8], is_sampled: bool) -> Option<Record> {
        if is_sampled {
            self.tables[at].demand.note_miss();
        }
        self.deletions.covering(key).map(|_| Record::DELETED)
    }
}
