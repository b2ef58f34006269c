//! The trees of a version, in an array that is cheap to copy and to change.
//!
//! The array has two levels. A new version shares every chunk in which no tree has changed, so an
//! edit copies one chunk and the list of chunks, and a lookup follows one more pointer.

use std::sync::Arc;

use crate::tree::Tree;

const CHUNK_SLOTS: usize = 128;

/// Sums and maxima over the trees of a version, which take no walk over them to know.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// The default one included.
    pub keyspaces: u64,
    pub tables: u64,
    pub value_files: u64,
    /// The bytes of all tables and value files.
    pub disk_bytes: u64,
    /// The keys and rows of all tables, as their filters count them.
    pub filter_entries: u64,
    pub largest_table_bytes: u64,
    /// The runs of the tree that has most.
    pub most_runs: usize,
    /// The greatest `Tree::weight`.
    pub heaviest_tree_bytes: u64,
    /// The sum of the largest table of each run that has a resume key.
    pub resumed_table_bytes: u64,
}

impl Totals {
    fn of(tree: &Tree) -> Self {
        let resumed_runs = tree.runs.iter().filter(|run| run.resume_key.is_some());
        Self {
            keyspaces: 1,
            tables: tree.table_count as u64,
            value_files: tree.values.len() as u64,
            disk_bytes: tree.disk_bytes,
            filter_entries: tree.filter_entries,
            largest_table_bytes: tree.largest_table_bytes,
            most_runs: tree.runs.len(),
            heaviest_tree_bytes: tree.weight(),
            resumed_table_bytes: resumed_runs.map(|run| run.largest_table_bytes()).sum(),
        }
    }

    fn add(&mut self, other: &Self) {
        self.keyspaces += other.keyspaces;
        self.tables += other.tables;
        self.value_files += other.value_files;
        self.disk_bytes += other.disk_bytes;
        self.filter_entries += other.filter_entries;
        self.resumed_table_bytes += other.resumed_table_bytes;
        self.largest_table_bytes = self.largest_table_bytes.max(other.largest_table_bytes);
        self.most_runs = self.most_runs.max(other.most_runs);
        self.heaviest_tree_bytes = self.heaviest_tree_bytes.max(other.heaviest_tree_bytes);
    }

    fn sum<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut sum = Self::default();
        for part in parts {
            sum.add(part);
        }
        sum
    }
}

#[derive(Clone, Default)]
pub struct Slots {
    chunks: Vec<Arc<Chunk>>,
    /// How many slots have ever been used.
    len: usize,
}

#[derive(Clone)]
struct Chunk {
    trees: [Option<Arc<Tree>>; CHUNK_SLOTS],
    /// Those of each slot that has ever been used. An empty slot's are all 0.
    slot_totals: Vec<Totals>,
    totals: Totals,
}

impl Slots {
    #[inline]
    pub fn get(&self, slot: usize) -> Option<&Arc<Tree>> {
        self.chunks.get(slot / CHUNK_SLOTS)?.trees[slot % CHUNK_SLOTS].as_ref()
    }

    /// Puts `tree` in a slot that has never been used, and returns that.
    pub fn push(&mut self, tree: Arc<Tree>) -> usize {
        let slot = self.len;
        self.len += 1;
        if slot.is_multiple_of(CHUNK_SLOTS) {
            self.chunks.push(Arc::new(Chunk {
                trees: [const { None }; CHUNK_SLOTS],
                slot_totals: Vec::new(),
                totals: Totals::default(),
            }));
        }

        let chunk = Arc::make_mut(&mut self.chunks[slot / CHUNK_SLOTS]);
        let totals = Totals::of(&tree);
        chunk.trees[slot % CHUNK_SLOTS] = Some(tree);
        chunk.slot_totals.push(totals);
        chunk.totals.add(&totals);
        slot
    }

    /// Fills or empties a slot that `push` has returned.
    pub fn set(&mut self, slot: usize, tree: Option<Arc<Tree>>) {
        let chunk = Arc::make_mut(&mut self.chunks[slot / CHUNK_SLOTS]);
        chunk.slot_totals[slot % CHUNK_SLOTS] = tree.as_deref().map(Totals::of).unwrap_or_default();
        chunk.trees[slot % CHUNK_SLOTS] = tree;
        // A maximum cannot be taken back, so the sum is made again.
        chunk.totals = Totals::sum(&chunk.slot_totals);
    }

    /// Each tree with its slot, in the order of the slots.
    pub fn iter(&self) -> impl Iterator<Item = (usize, &Arc<Tree>)> {
        (0..self.len).filter_map(|slot| Some((slot, self.get(slot)?)))
    }

    /// Adds up the totals of the chunks.
    pub fn totals(&self) -> Totals {
        Totals::sum(self.chunks.iter().map(|chunk| &chunk.totals))
    }
}
