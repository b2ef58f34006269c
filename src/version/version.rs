//! The trees of all keyspaces at one time.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use rpds::{HashTrieMapSync, StackSync};

use super::slots::{Slots, Totals};
use crate::base::error::{Error, Result};
use crate::base::sequence::Sequence;
use crate::base::writes::{DEFAULT_KEYSPACE, KeyspaceId};
use crate::storage::{KeyspaceStorage, RandomAccessFile};
use crate::tree::{KeyspaceInfo, KeyspaceRecord, KeyspaceRef, Settings, Tree};

/// Tells whoever moves filter memory that lookups are being counted.
pub type WakeCallback = Arc<OnceLock<Box<dyn Fn() + Send + Sync>>>;

/// A clone shares nearly everything, so the next version costs what it changes.
#[derive(Clone)]
pub struct Version {
    /// The default keyspace's tree is in slot 0. A dropped keyspace leaves a hole.
    slots: Slots,
    slots_by_name: HashTrieMapSync<Arc<str>, usize>,
    slots_by_id: HashTrieMapSync<KeyspaceId, usize>,
    free_slots: StackSync<usize>,
    totals: Totals,
    sequence: Sequence,
    next_keyspace: KeyspaceId,
    /// The same for all versions of one opening of one store, and for no others.
    opening: u64,
    pub wake: WakeCallback,
}

impl Version {
    /// The first of `trees` is the default keyspace's.
    pub fn new(trees: Vec<Arc<Tree>>, sequence: Sequence, next_keyspace: KeyspaceId) -> Self {
        static OPENINGS: AtomicU64 = AtomicU64::new(0);
        let mut version = Self {
            slots: Slots::default(),
            slots_by_name: HashTrieMapSync::new_sync(),
            slots_by_id: HashTrieMapSync::new_sync(),
            free_slots: StackSync::new_sync(),
            totals: Totals::default(),
            sequence,
            next_keyspace,
            opening: OPENINGS.fetch_add(1, Relaxed),
            wake: WakeCallback::default(),
        };
        for tree in trees {
            version.insert(tree);
        }
        version.update_totals();
        version
    }

    /// That of a new store.
    pub fn empty(storage: &Arc<KeyspaceStorage>, settings: Settings) -> Self {
        let record = KeyspaceRecord { settings, ..KeyspaceRecord::default() };
        let keyspace = Arc::new(KeyspaceInfo { record, storage: storage.clone() });
        Self::new(vec![Tree::new(keyspace, Vec::new())], Sequence::ZERO, DEFAULT_KEYSPACE.next())
    }

    /// The highest commit that this version, and so the manifest, reflects.
    pub fn sequence(&self) -> Sequence {
        self.sequence
    }

    /// The id for the next new keyspace.
    pub fn next_keyspace(&self) -> KeyspaceId {
        self.next_keyspace
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }

    pub fn default_keyspace(&self) -> KeyspaceRef {
        KeyspaceRef { id: DEFAULT_KEYSPACE, slot: 0, opening: self.opening, name: None }
    }

    /// The record of the default keyspace, which every version has.
    pub fn default_record(&self) -> KeyspaceRecord {
        self.at(0).map(|tree| tree.keyspace.record.clone()).unwrap_or_default()
    }

    /// Each keyspace, the default one first.
    pub fn keyspaces(&self) -> impl Iterator<Item = KeyspaceRef> {
        self.slots.iter().map(|(slot, tree)| self.reference_to(slot, tree))
    }

    /// Each keyspace's tree, the default one's first.
    pub fn trees(&self) -> impl Iterator<Item = &Arc<Tree>> {
        self.slots.iter().map(|(_, tree)| tree)
    }

    /// All its tables and value files.
    pub fn files(&self) -> impl Iterator<Item = &RandomAccessFile> {
        self.trees().flat_map(|tree| tree.files())
    }

    pub fn named(&self, name: &str) -> Option<(KeyspaceRef, &Arc<Tree>)> {
        let slot = *self.slots_by_name.get(name)?;
        let tree = self.at(slot)?;
        Some((self.reference_to(slot, tree), tree))
    }

    #[inline]
    pub fn at(&self, slot: usize) -> Option<&Arc<Tree>> {
        self.slots.get(slot)
    }

    /// The tree of `keyspace`, unless that has been dropped or is another store's.
    #[inline]
    pub fn tree(&self, keyspace: &KeyspaceRef) -> Result<&Arc<Tree>> {
        match self.at(keyspace.slot) {
            Some(tree) if tree.id == keyspace.id && self.is_of(keyspace) => Ok(tree),
            _ => Err(self.missing(keyspace)),
        }
    }

    pub fn tree_of(&self, id: KeyspaceId) -> Option<&Arc<Tree>> {
        self.at(*self.slots_by_id.get(&id)?)
    }

    /// Whether `keyspace` belongs to this opening of this store.
    #[inline]
    pub fn is_of(&self, keyspace: &KeyspaceRef) -> bool {
        keyspace.opening == self.opening
    }

    fn reference_to(&self, slot: usize, tree: &Tree) -> KeyspaceRef {
        let name = Some(tree.keyspace.record.name.clone());
        KeyspaceRef { id: tree.id, slot, opening: self.opening, name }
    }

    #[cold]
    fn missing(&self, keyspace: &KeyspaceRef) -> Error {
        let name = keyspace.name().to_owned();
        if self.is_of(keyspace) {
            Error::KeyspaceDropped { name }
        } else {
            Error::invalid(format!("the keyspace {name:?} belongs to another open store"))
        }
    }
}

/// The steps by which edits make the next version. `update_totals` must be the last.
impl Version {
    /// Puts `tree` in the place of its keyspace's last one, or adds its keyspace.
    pub(super) fn insert(&mut self, tree: Arc<Tree>) {
        if let Some(&slot) = self.slots_by_id.get(&tree.id) {
            self.slots.set(slot, Some(tree));
            return;
        }

        let id = tree.id;
        let name = tree.keyspace.record.name.clone();
        let slot = match self.free_slots.peek().copied() {
            Some(slot) => {
                self.free_slots.pop_mut();
                self.slots.set(slot, Some(tree));
                slot
            }
            None => self.slots.push(tree),
        };
        self.slots_by_id.insert_mut(id, slot);
        self.slots_by_name.insert_mut(name, slot);
        self.next_keyspace = self.next_keyspace.max(id.next());
    }

    pub(super) fn remove(&mut self, keyspace: &KeyspaceRecord) {
        let Some(&slot) = self.slots_by_id.get(&keyspace.id) else { return };
        self.slots.set(slot, None);
        self.slots_by_id.remove_mut(&keyspace.id);
        self.slots_by_name.remove_mut(&keyspace.name);
        self.free_slots.push_mut(slot);
    }

    pub(super) fn advance_to(&mut self, sequence: Sequence) {
        self.sequence = self.sequence.max(sequence);
    }

    pub(super) fn update_totals(&mut self) {
        self.totals = self.slots.totals();
    }
}
