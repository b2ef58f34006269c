//! Edits, and the next version that a group of them makes. Nothing here touches the disk.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::version::Version;
use crate::base::error::{Error, Result};
use crate::base::sequence::Sequence;
use crate::base::writes::{DEFAULT_KEYSPACE, KeyspaceId};
use crate::storage::{FileGuard, KeyspaceStorage};
use crate::tree::{KeyspaceInfo, KeyspaceRecord, LiveTable, Run, Tree};

/// A change to the version. One for a keyspace that has been dropped is skipped, and its files go.
pub enum Edit {
    /// Changes a keyspace's settings, or creates one whose id is [`Version::next_keyspace`].
    SetKeyspace(KeyspaceRecord),
    DropKeyspace(KeyspaceId),
    /// Puts a run on top of a tree. With no tables, it changes nothing.
    AddRun {
        keyspace: KeyspaceId,
        tables: Vec<Arc<LiveTable>>,
    },
    /// Puts `runs` in the place of the oldest `replaced` runs. Those are the tree as a merge saw it,
    /// since whatever has been added meanwhile lies on top.
    ReplaceRuns {
        keyspace: KeyspaceId,
        replaced: usize,
        runs: Vec<Arc<Run>>,
    },
    /// Says that the edits beside it are this numbered commit: a load, or a keyspace made or dropped.
    Commit(Sequence),
    /// The frozen memtable, whose last commit is `sequence`, goes. The logs start at `next_log`.
    Flushed {
        next_log: u64,
        sequence: Sequence,
    },
}

/// What a group of edits has done to one keyspace.
pub struct TreeChange {
    /// `None` if the keyspace is new.
    pub before: Option<Arc<Tree>>,
    /// `None` if the keyspace is dropped.
    pub after: Option<Arc<Tree>>,
}

/// The step from one version to the next.
pub struct Transition {
    pub version: Arc<Version>,
    pub changes: Vec<TreeChange>,
    /// Where the logs start now, if the frozen memtable has been flushed.
    pub next_log: Option<u64>,
}

impl Transition {
    /// Applies `edits` to `previous`, in order. A new keyspace's files will be in `storage`.
    pub fn new(previous: &Version, edits: &[Edit], storage: &KeyspaceStorage) -> Result<Self> {
        let mut builder =
            Builder { version: previous.clone(), edited: BTreeSet::new(), next_log: None, storage };
        for edit in edits {
            builder.apply(edit)?;
        }

        let Builder { mut version, edited, next_log, .. } = builder;
        version.update_totals();
        let change_of = |id| TreeChange {
            before: previous.tree_of(id).cloned(),
            after: version.tree_of(id).cloned(),
        };
        let changes = edited.into_iter().map(change_of).collect();
        Ok(Self { version: Arc::new(version), changes, next_log })
    }

    /// The trees that the previous version does not have.
    pub fn new_trees(&self) -> impl Iterator<Item = &Arc<Tree>> {
        self.changes.iter().filter_map(|change| change.after.as_ref())
    }

    /// The files that the previous version does not have.
    pub fn added_files(&self) -> impl Iterator<Item = &FileGuard> {
        self.changes.iter().flat_map(|change| files_only_in(&change.after, &change.before))
    }

    /// The files that only the previous version has.
    pub fn retired_files(&self) -> impl Iterator<Item = &FileGuard> {
        self.changes.iter().flat_map(|change| files_only_in(&change.before, &change.after))
    }

    /// Whether the manifest will need a file whose name may not be durable yet.
    pub fn names_new_files(&self) -> bool {
        self.next_log.is_some() || self.added_files().next().is_some()
    }
}

fn files_only_in<'a>(
    tree: &'a Option<Arc<Tree>>,
    other: &Option<Arc<Tree>>,
) -> impl Iterator<Item = &'a FileGuard> + use<'a> {
    let others = other.iter().flat_map(|other| other.guards());
    let others: HashSet<u64> = others.map(|file| file.number).collect();
    tree.iter().flat_map(|tree| tree.guards()).filter(move |file| !others.contains(&file.number))
}

/// The next version, while edits are applied to it.
struct Builder<'a> {
    version: Version,
    edited: BTreeSet<KeyspaceId>,
    next_log: Option<u64>,
    storage: &'a KeyspaceStorage,
}

impl Builder<'_> {
    fn apply(&mut self, edit: &Edit) -> Result<()> {
        match edit {
            Edit::SetKeyspace(record) => self.set_keyspace(record)?,
            Edit::DropKeyspace(id) => self.drop_keyspace(*id)?,
            Edit::AddRun { keyspace, tables } => self.add_run(*keyspace, tables),
            Edit::ReplaceRuns { keyspace, replaced, runs } => {
                self.replace_runs(*keyspace, *replaced, runs)?;
            }
            Edit::Commit(sequence) => self.version.advance_to(*sequence),
            Edit::Flushed { next_log, sequence } => {
                self.next_log = Some(*next_log);
                self.version.advance_to(*sequence);
            }
        }
        Ok(())
    }

    fn set_keyspace(&mut self, record: &KeyspaceRecord) -> Result<()> {
        if let Some(tree) = self.version.tree_of(record.id) {
            let mut keyspace = KeyspaceInfo::clone(&tree.keyspace);
            keyspace.record.settings = record.settings;
            self.insert(Tree::new(Arc::new(keyspace), tree.runs.clone()));
            return Ok(());
        }

        let has_been_dropped = record.id < self.version.next_keyspace();
        if has_been_dropped {
            return Ok(());
        }
        if self.version.named(&record.name).is_some() {
            return Err(Error::invalid(format!("there is a keyspace {:?} already", record.name)));
        }
        let storage = self.storage.with_own_counters();
        let keyspace = KeyspaceInfo { record: record.clone(), storage };
        self.insert(Tree::new(Arc::new(keyspace), Vec::new()));
        Ok(())
    }

    fn drop_keyspace(&mut self, id: KeyspaceId) -> Result<()> {
        if id == DEFAULT_KEYSPACE {
            return Err(Error::invalid("the default keyspace cannot be dropped"));
        }
        if let Some(tree) = self.version.tree_of(id).cloned() {
            self.version.remove(&tree.keyspace.record);
            self.edited.insert(id);
        }
        Ok(())
    }

    fn add_run(&mut self, id: KeyspaceId, tables: &[Arc<LiveTable>]) {
        let Some(tree) = self.version.tree_of(id) else { return };
        if !tables.is_empty() {
            let runs = tree.runs_beneath(tables.to_vec());
            self.insert(tree.with_runs(runs));
        }
    }

    fn replace_runs(&mut self, id: KeyspaceId, replaced: usize, runs: &[Arc<Run>]) -> Result<()> {
        let Some(tree) = self.version.tree_of(id) else { return Ok(()) };
        let Some(newer) = tree.runs.len().checked_sub(replaced) else {
            return Err(Error::invalid("an edit replaces more runs than its keyspace has"));
        };
        self.insert(tree.with_runs([&tree.runs[..newer], runs].concat()));
        Ok(())
    }

    fn insert(&mut self, tree: Arc<Tree>) {
        self.edited.insert(tree.id);
        self.version.insert(tree);
    }
}
