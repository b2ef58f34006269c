//! All the lists of one memtable, and the arena that their nodes share.
#![allow(unsafe_code)]

use std::collections::TryReserveError;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{Mutex, MutexGuard};

use super::arena::Arena;
use super::node::NewEntry;
use super::sorted_list::List;
use crate::base::entry::Kind;
use crate::base::sequence::Sequence;
use crate::base::writes::{KeyspaceId, Payload};

const BRANCHES: usize = 4;

/// A list for each keyspace that has been written to.
pub struct Lists {
    /// The lists form a tree that only grows, so readers search it with no lock. At each level,
    /// one more digit of a keyspace's id picks the branch.
    root: Branch,
    /// The lock also keeps writers apart.
    arena: Mutex<Arena>,
    /// Whether a reader has ever fixed a point. Until one has, writers are spared the work of
    /// finding out how old the nodes under each page of shortcuts are.
    has_fixed_point: AtomicBool,
}

// SAFETY: the raw pointers lead only into the arena that the lists share. Its bytes are written
// under the lock before a node is linked; after that only links change, and those are atomic.
unsafe impl Send for Lists {}
// SAFETY: as for `Send`.
unsafe impl Sync for Lists {}

type Branch = OnceLock<Box<KeyspaceList>>;

struct KeyspaceList {
    keyspace: KeyspaceId,
    list: List,
    branches: [Branch; BRANCHES],
}

impl KeyspaceList {
    fn new(keyspace: KeyspaceId) -> Self {
        Self { keyspace, list: List::default(), branches: Default::default() }
    }
}

impl Lists {
    /// `capacity_bytes` is about the most that their nodes will take.
    pub fn new(capacity_bytes: usize) -> Self {
        Self {
            root: OnceLock::new(),
            arena: Mutex::new(Arena::new(capacity_bytes)),
            has_fixed_point: AtomicBool::new(false),
        }
    }

    /// Notes that a reader may want to jump over the nodes that are inserted from now on. Only the
    /// speed of that reader depends on it.
    #[inline]
    pub fn note_fixed_point(&self) {
        // Most calls only read, so that readers on several threads share the cache line.
        if !self.has_fixed_point.load(Relaxed) {
            self.has_fixed_point.store(true, Relaxed);
        }
    }

    #[inline]
    pub fn get(&self, keyspace: KeyspaceId) -> Option<&List> {
        let found = self.branch_of(keyspace).get()?;
        // The writer may have just filled an empty branch with another keyspace's list.
        if found.keyspace != keyspace {
            return None;
        }
        Some(&found.list)
    }

    /// The keyspaces that have a list, in no order.
    pub fn keyspaces(&self) -> Vec<KeyspaceId> {
        let mut keyspaces = Vec::new();
        let mut unvisited = Vec::from_iter(self.root.get());
        while let Some(next) = unvisited.pop() {
            keyspaces.push(next.keyspace);
            unvisited.extend(next.branches.iter().filter_map(OnceLock::get));
        }
        keyspaces
    }

    /// Waits for any other writer.
    #[inline]
    pub fn write(&self) -> ListWriter<'_> {
        ListWriter { lists: self, arena: self.arena.lock() }
    }

    /// Returns `None` if there is another writer.
    pub fn try_write(&self) -> Option<ListWriter<'_>> {
        let arena = self.arena.try_lock()?;
        Some(ListWriter { lists: self, arena })
    }

    /// The branch that holds the keyspace's list, or the empty one where it would go.
    #[inline]
    fn branch_of(&self, keyspace: KeyspaceId) -> &Branch {
        let mut branch = &self.root;
        let mut digits = keyspace.0;
        while let Some(other) = branch.get()
            && other.keyspace != keyspace
        {
            branch = &other.branches[digits as usize % BRANCHES];
            digits /= BRANCHES as u64;
        }
        branch
    }
}

/// The sole right to add to the lists.
pub struct ListWriter<'a> {
    lists: &'a Lists,
    arena: MutexGuard<'a, Arena>,
}

impl ListWriter<'_> {
    /// Makes sure that nodes of so many bytes in all need no further memory.
    pub fn reserve(&mut self, bytes: usize) -> Result<(), TryReserveError> {
        self.arena.reserve(bytes)
    }

    /// Adds an entry that is within the size limits, and returns the memory that it took. No node
    /// may have a later `sequence`.
    #[inline]
    pub fn insert(
        &mut self,
        keyspace: KeyspaceId,
        key: &[u8],
        kind: Kind,
        payload: Payload<'_>,
        sequence: Sequence,
    ) -> usize {
        let branch = self.lists.branch_of(keyspace);
        let list = &branch.get_or_init(|| Box::new(KeyspaceList::new(keyspace))).list;
        let entry = NewEntry { key, kind, payload, sequence };
        list.insert(&mut self.arena, entry, &self.lists.has_fixed_point)
    }
}
