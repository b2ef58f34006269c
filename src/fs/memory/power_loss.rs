//! What may be left of a disk when the power returns.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::disk::{Disk, File, FullPath, Node, Overwrite, apply, parent};

/// Pages smaller than any real one give small files many ways to tear.
const PAGE_BYTES: [usize; 3] = [64, 512, 4096];
/// The chance that something unsynced survives. The extremes find what an even chance misses.
const SURVIVAL_CHANCES: [f64; 5] = [0.0, 0.5, 0.5, 0.9, 1.0];

/// Decides what one loss of power does to the contents of files.
struct Outage<'a> {
    rng: &'a mut StdRng,
    disk: &'a Disk,
    page_bytes: usize,
    survival_chance: f64,
}

impl Disk {
    /// All that was synced, and any part of the rest.
    pub fn after_power_loss(&self, rng: &mut StdRng) -> Self {
        let names = self.surviving_names(rng);
        let page_bytes = *PAGE_BYTES.choose(rng).unwrap();
        let survival_chance = *SURVIVAL_CHANCES.choose(rng).unwrap();
        let mut outage = Outage { rng, disk: self, page_bytes, survival_chance };

        let mut after = Self::default();
        // From old inodes to new ones, so that the links of one file stay one file.
        let mut new_inodes = HashMap::new();
        for (path, mut node) in names {
            // A directory sorts before what it holds, and takes that along if it is lost.
            if after.require_dir(parent(&path)).is_err() {
                continue;
            }
            if let Node::File(old_inode) = node {
                let new_inode = new_inodes.entry(old_inode).or_insert_with(|| {
                    after.files.push(outage.remains_of(&self.files[old_inode]));
                    after.files.len() - 1
                });
                node = Node::File(*new_inode);
            }
            after.names.insert(path, node);
        }
        after.synced_names = after.names.clone();
        after
    }

    fn surviving_names(&self, rng: &mut StdRng) -> BTreeMap<FullPath, Node> {
        let survival_chance = *SURVIVAL_CHANCES.choose(rng).unwrap();
        let mut names = self.synced_names.clone();
        for change in &self.unsynced_changes {
            if rng.random_bool(survival_chance) {
                apply(change, &mut names);
            }
        }
        names
    }
}

impl Outage<'_> {
    fn remains_of(&mut self, file: &Arc<File>) -> Arc<File> {
        let synced = file.synced_bytes;
        let written = file.bytes.len();
        if synced == written && file.dropped.is_empty() && file.overwrites.is_empty() {
            return file.clone();
        }

        let shorter = [synced, self.rng.random_range(synced..=written)];
        let len = if self.survives() { written } else { *shorter.choose(self.rng).unwrap() };
        let mut bytes = file.bytes.clone();
        for range in &file.dropped {
            bytes[range.clone()].fill(0);
        }
        for overwrite in file.overwrites.iter().rev() {
            self.undo_perhaps(overwrite, &mut bytes);
        }
        bytes.truncate(len);

        let mut start = synced;
        while start < len {
            let end = (start + 1).next_multiple_of(self.page_bytes).min(len);
            if !self.survives() {
                self.spoil(&mut bytes[start..end], start);
            }
            start = end;
        }
        Arc::new(File { bytes, synced_bytes: len, ..File::default() })
    }

    /// Leaves the new bytes, the old ones, or neither.
    fn undo_perhaps(&mut self, overwrite: &Overwrite, file: &mut [u8]) {
        let Overwrite { offset, old_bytes } = overwrite;
        let Some(bytes) = file.get_mut(*offset..offset + old_bytes.len()) else { return };
        if self.survives() {
            return;
        }
        if self.rng.random() {
            bytes.copy_from_slice(old_bytes);
        } else {
            self.spoil(bytes, *offset);
        }
    }

    /// Leaves zeros, noise, or what another file once had in the same place.
    fn spoil(&mut self, page: &mut [u8], offset: usize) {
        page.fill(0);
        match self.rng.random_range(0..3) {
            0 => self.rng.fill_bytes(page),
            1 => {
                let other = &self.disk.files.choose(self.rng).unwrap().bytes;
                for (byte, old) in page.iter_mut().zip(other.iter().skip(offset)) {
                    *byte = *old;
                }
            }
            _ => {}
        }
    }

    fn survives(&mut self) -> bool {
        self.rng.random_bool(self.survival_chance)
    }
}
