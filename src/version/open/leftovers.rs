//! What was being written, or was about to be removed, when the store last stopped.

use std::collections::HashSet;

use super::listing::Listing;
use crate::storage::names::FileName;
use crate::version::manifest::Manifest;

/// The files in a store's directory that its manifest does not need.
#[derive(Default)]
pub struct Leftovers {
    /// These are younger than all of the manifest, so they can go at any time.
    pub never_named: Vec<FileName>,
    /// These can go only once the record that dropped them, if any, is durable.
    pub perhaps_named: Vec<FileName>,
}

impl Leftovers {
    pub fn find(manifest: &Manifest, listing: &Listing<'_>) -> Self {
        let live: HashSet<FileName> = manifest.files().map(|(_, name)| name).collect();
        let mut leftovers = Self::default();
        for (number, name) in listing.files() {
            if number >= manifest.counters.next_file {
                leftovers.never_named.push(name);
            } else if !live.contains(&name) {
                leftovers.perhaps_named.push(name);
            }
        }

        let flushed_logs = listing.logs().filter(|&number| number < manifest.log_start.log);
        leftovers.perhaps_named.extend(flushed_logs.map(FileName::Log));
        leftovers
    }
}
