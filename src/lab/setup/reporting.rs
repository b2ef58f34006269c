//! What every report says of the parameters.

use super::experiment::Experiment;
use super::limits::Sizes;
use crate::lab::report::{Report, Row, Value};

impl Experiment {
    /// An empty report with the parameters that most experiments have.
    pub(crate) fn start_report(&self, name: &str, title: &str, sizes: Sizes) -> Report {
        let parameters = Row::default()
            .with("keys", sizes.keys)
            .with("lookups", sizes.lookups)
            .with("bits_per_key", Value::Setting(self.bits_per_key))
            .with("seed", Value::Label(self.seed))
            .with("direct_reads", self.direct_reads);
        Report::new(name, title, parameters)
    }

    pub(crate) fn page_cache_note(&self) -> &'static str {
        if self.direct_reads {
            "Reads bypassed the page cache, so each was a read of the device."
        } else {
            "Reads may have come from the page cache; --direct sends them to the device."
        }
    }
}
