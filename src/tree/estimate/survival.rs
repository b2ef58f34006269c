//! Whether a run's entry for a key survives, or a newer run overwrites or deletes it.

use crate::base::key::KeyRange;
use crate::table::FilterAnswer;
use crate::tree::live::LiveTable;
use crate::tree::lsm_tree::Tree;

/// A filter that errs more often than this is not believed, and its table is read.
const MAX_TRUSTED_RATE: f64 = 0.1;

pub struct SurvivalEstimator<'a> {
    tree: &'a Tree,
    /// The false-positive rate of each table's filter, by run.
    rates: Vec<Vec<f64>>,
}

impl<'a> SurvivalEstimator<'a> {
    pub fn new(tree: &'a Tree) -> Self {
        let mut rates = Vec::new();
        for run in &tree.runs {
            let filters = run.tables.iter().map(|table| table.reader.filter());
            rates.push(filters.map(|filter| filter.false_positive_rate()).collect());
        }
        Self { tree, rates }
    }

    /// On average, 1 if the entry for `key` in the run at `run_index` survives, and otherwise 0.
    ///
    /// A single answer can be a little more than 1, to make up for filters' false positives.
    pub fn survival(&self, run_index: usize, key: &[u8]) -> f64 {
        // A key below the run's resume key has moved to the output of a merge.
        if self.tree.runs[run_index].find(key).is_none() {
            return 0.0;
        }

        let mut survival = 1.0;
        for (newer, rates) in self.tree.runs[..run_index].iter().zip(&self.rates) {
            let Some(table) = newer.find(key) else { continue };
            if newer.deletions.covering(key).is_some() {
                return 0.0;
            }
            survival *= absence(&newer.tables[table], rates[table], key);
            if survival == 0.0 {
                break;
            }
        }
        survival
    }
}

/// On average, 1 if `table` has no entry for `key`, and otherwise 0. `rate` is its filter's.
fn absence(table: &LiveTable, rate: f64, key: &[u8]) -> f64 {
    let is_trusted = rate <= MAX_TRUSTED_RATE;
    match table.ask_filter(key) {
        FilterAnswer::Maybe if is_trusted => 0.0,
        FilterAnswer::Absent if is_trusted => 1.0 / (1.0 - rate),
        FilterAnswer::Absent => 1.0,
        FilterAnswer::Maybe | FilterAnswer::NoFilter => {
            // An estimate does not fail. Whoever reads the key gets the error.
            let only_key = KeyRange::from_bounds::<&[u8]>(&(key..=key));
            let has_key = table.has_entry_in(&only_key).unwrap_or(false);
            if has_key { 0.0 } else { 1.0 }
        }
    }
}
