//! The trees of all keyspaces at one time.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use crate::base::error::{Error, Result};
use crate::base::writes::{DEFAULT_KEYSPACE, KeyspaceId};
use crate::storage::KeyspaceStorage;
use crate::tree::{KeyspaceInfo, KeyspaceRecord, KeyspaceRef, LiveTable, Settings, Tree};

/// Tells whoever moves filter memory that lookups are being counted.
pub type WakeCallback = Arc<OnceLock<Box<dyn Fn() + Send + Sync>>>;

#[derive(Clone)]
pub struct Version {
    /// The default keyspace's tree is the first. A dropped keyspace leaves a hole.
    slots: Vec<Option<Arc<Tree>>>,
    /// Counts the changes to what readers see: flushes, bulk loads, keyspaces made and dropped.
    pub epoch: u64,
    pub next_keyspace: KeyspaceId,
    opening: u64,
    pub wake: WakeCallback,
}

impl Version {
    /// The first of `trees` is the default keyspace's.
    pub fn new(trees: Vec<Arc<Tree>>, epoch: u64, next_keyspace: KeyspaceId) -> Self {
        static OPENINGS: AtomicU64 = AtomicU64::new(0);
        let (slots, opening) =
            (trees.into_iter().map(Some).collect(), OPENINGS.fetch_add(1, Relaxed));
        Self { slots, epoch, next_keyspace, opening, wake: WakeCallback::default() }
    }

    /// That of a new store.
    pub fn empty(storage: &Arc<KeyspaceStorage>, settings: Settings) -> Self {
        let keyspace = KeyspaceInfo {
            record: KeyspaceRecord { settings, ..Default::default() },
            storage: storage.clone(),
        };
        Self::new(vec![Tree::new(Arc::new(keyspace), Vec::new(), 0)], 0, DEFAULT_KEYSPACE + 1)
    }

    pub fn default_keyspace(&self) -> KeyspaceRef {
        KeyspaceRef { id: DEFAULT_KEYSPACE, slot: 0, opening: self.opening, name: None }
    }

    pub fn trees(&self) -> impl Iterator<Item = &Arc<Tree>> {
        self.slots.iter().flatten()
    }

    pub fn tables(&self) -> impl Iterator<Item = &Arc<LiveTable>> {
        self.trees().flat_map(|tree| tree.tables())
    }

    /// Each keyspace, the default one first.
    pub fn keyspaces(&self) -> impl Iterator<Item = KeyspaceRef> {
        self.slots
            .iter()
            .enumerate()
            .filter_map(|(slot, tree)| Some(self.name_of(slot, tree.as_ref()?)))
    }

    pub fn named(&self, name: &str) -> Option<(KeyspaceRef, &Arc<Tree>)> {
        let mut trees =
            self.slots.iter().enumerate().filter_map(|(slot, tree)| Some((slot, tree.as_ref()?)));
        let (slot, tree) = trees.find(|(_, tree)| *tree.keyspace.record.name == *name)?;
        Some((self.name_of(slot, tree), tree))
    }

    #[inline]
    pub fn at(&self, slot: usize) -> Option<&Arc<Tree>> {
        self.slots.get(slot)?.as_ref()
    }

    #[inline]
    pub fn tree(&self, keyspace: &KeyspaceRef) -> Result<&Arc<Tree>> {
        let tree =
            self.at(keyspace.slot).filter(|tree| tree.id == keyspace.id && self.is_of(keyspace));
        tree.ok_or_else(|| self.missing(keyspace))
    }

    pub fn tree_of(&self, id: KeyspaceId) -> Option<&Arc<Tree>> {
        self.trees().find(|tree| tree.id == id)
    }

    /// Whether `keyspace` belongs to this opening of this store.
    #[inline]
    pub fn is_of(&self, keyspace: &KeyspaceRef) -> bool {
        keyspace.opening == self.opening
    }

    /// Puts `tree` in the place of its keyspace's last, or in a free one.
    pub fn set(&mut self, tree: Arc<Tree>) {
        let same =
            self.slots.iter().position(|held| held.as_ref().is_some_and(|held| held.id == tree.id));
        match same.or_else(|| self.slots.iter().position(Option::is_none)) {
            Some(slot) => self.slots[slot] = Some(tree),
            None => self.slots.push(Some(tree)),
        }
    }

    pub fn remove(&mut self, keyspace: &KeyspaceRef) {
        self.slots[keyspace.slot] = None;
    }

    /// The trees that `other` does not have.
    pub fn trees_not_in<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a Arc<Tree>> {
        let is_shared = |slot, tree| other.at(slot).is_some_and(|theirs| Arc::ptr_eq(tree, theirs));
        let trees = self.slots.iter().enumerate();
        trees.filter_map(move |(slot, tree)| tree.as_ref().filter(|tree| !is_shared(slot, tree)))
    }

    fn name_of(&self, slot: usize, tree: &Tree) -> KeyspaceRef {
        KeyspaceRef {
            id: tree.id,
            slot,
            opening: self.opening,
            name: Some(tree.keyspace.record.name.clone()),
        }
    }

    #[cold]
    fn missing(&self, keyspace: &KeyspaceRef) -> Error {
        let name = keyspace.name().to_owned();
        match self.is_of(keyspace) {
            true => Error::KeyspaceDropped { name },
            false => Error::invalid(format!("the keyspace {name:?} belongs to another open store")),
        }
    }
}
