//! The options that every experiment's stores start from.

use crate::lab::setup::Experiment;
use crate::{Compression, Options};

impl Experiment {
    /// With these options no cache hides a read, and no thread's timing changes a count.
    pub(crate) fn store_options(&self) -> Options {
        Options::default()
            .cache_bytes(0)
            .false_positive_cache(false)
            .compression(Compression::None)
            .direct_reads(self.direct_reads)
            .background_threads(0)
    }
}
