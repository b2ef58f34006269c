//! Tells, with no read, that a table has nothing in a scan's range.
//!
//! It asks the table's key bounds, then its filter about the row that the range lies in, then its
//! range filter, and last the cache of false positives.

use super::reader::TableReader;
use crate::base::key::{KeyRange, compare};
use crate::filter::{EnclosingRow, KeyHash};
use crate::storage::Absence;
use crate::table::filter::loaded::FilterAnswer;

/// Which of a table's filters let a range through. If none did, none was asked.
#[derive(Clone, Copy, Default)]
pub struct PassedFilters {
    row_filter: bool,
    /// The range is all of the row, so if it is empty the row filter was wrong.
    is_whole_row: bool,
    range_filter: bool,
}

impl PassedFilters {
    #[inline]
    fn any(self) -> bool {
        self.row_filter || self.range_filter
    }
}

impl TableReader {
    /// Returns `None` if the table surely has no entry in `range`. It counts the filters asked.
    pub(super) fn check_range(&self, range: &KeyRange) -> Option<PassedFilters> {
        let bounds = self.properties().key_bounds.as_ref()?;
        if range.is_empty() {
            return None;
        }

        // A range that reaches beyond either bound holds that bound's entry, or else nothing.
        let start = &range.start[..];
        let holds_a_bound = match range.end.key() {
            Some(end) if compare(end, &bounds.last).is_le() => {
                if compare(start, &bounds.first).is_gt() {
                    return self.ask_filters(range, end);
                }
                compare(&bounds.first, end).is_lt()
            }
            _ => compare(start, &bounds.last).is_le(),
        };
        if holds_a_bound { Some(PassedFilters::default()) } else { None }
    }

    /// Notes that a range which `check_range` let through has no entry in this table.
    pub(super) fn note_empty_range(&self, range: &KeyRange, passed: PassedFilters) {
        if passed.any()
            && let Some(end) = range.end.key()
        {
            self.count_false_positives(passed);
            self.remember_absent(&Absence::of_range(self.file.cache_id, &range.start, end));
        }
    }

    /// `range`, which ends before `end`, lies strictly between the table's first and last key.
    #[inline(always)]
    fn ask_filters(&self, range: &KeyRange, end: &[u8]) -> Option<PassedFilters> {
        let start = &range.start[..];
        let mut passed = PassedFilters::default();

        if let Some(header) = self.filter_header()
            && let Some(rule) = header.prefix_rule
            && let Some(EnclosingRow { row, is_whole_row }) = rule.enclosing_row(range)
        {
            match self.filter().ask_counted(row, KeyHash::of_row(row), self.counters()) {
                FilterAnswer::Absent => return None,
                FilterAnswer::Maybe => {
                    passed.row_filter = true;
                    passed.is_whole_row = is_whole_row;
                }
                FilterAnswer::NoFilter => {}
            }
        }

        match self.ask_range_filter(start, end) {
            FilterAnswer::Absent => {
                self.count_false_positives(passed);
                return None;
            }
            FilterAnswer::Maybe => passed.range_filter = true,
            FilterAnswer::NoFilter => {}
        }

        if passed.any() && self.is_known_absent(&Absence::of_range(self.file.cache_id, start, end))
        {
            self.count_false_positives(passed);
            return None;
        }
        Some(passed)
    }

    /// Counts the question and the answer.
    #[inline(always)]
    fn ask_range_filter(&self, start: &[u8], end: &[u8]) -> FilterAnswer {
        // Most tables have none, and the header says so for less than an atomic load.
        if self.metadata.range_filter_header.is_none() {
            return FilterAnswer::NoFilter;
        }
        let Some(filter) = &*self.range_filter.load() else { return FilterAnswer::NoFilter };

        let counters = self.counters();
        counters.range_filter_checks.add(1);
        if filter.may_hold(start, end) {
            return FilterAnswer::Maybe;
        }
        counters.range_filter_skips.add(1);
        FilterAnswer::Absent
    }

    /// Counts the filters that were wrong to let an empty range through.
    fn count_false_positives(&self, passed: PassedFilters) {
        let counters = self.counters();
        counters.false_positives.add(u64::from(passed.is_whole_row));
        counters.range_filter_false_positives.add(u64::from(passed.range_filter));
    }
}
