//! What a machine holds: files and names as programs see them, and how much of that is safe.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

/// An absolute path with `/` between its parts. The root is empty.
pub type FullPath = Arc<str>;
/// The index of a file in `Disk::files`.
pub type Inode = usize;

/// What a name stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    Directory,
    File(Inode),
}

/// The contents of a file.
#[derive(Clone, Default)]
pub struct File {
    pub bytes: Vec<u8>,
    /// How much of its start survives power loss.
    pub synced_bytes: usize,
    /// Stands in for the time of its last change.
    pub writes: u64,
    /// What failed syncs took for written. It can be read, but will never reach the disk.
    pub dropped: Vec<Range<usize>>,
    /// The writes since the last sync into the midst of synced data, which leave the rest as it is.
    pub overwrites: Vec<Overwrite>,
}

/// A write into synced data, which a loss of power may undo or spoil.
#[derive(Clone)]
pub struct Overwrite {
    pub offset: usize,
    pub old_bytes: Vec<u8>,
}

impl File {
    pub fn write(&mut self, bytes: &[u8], start: usize) {
        let end = start + bytes.len();
        let synced_after = self.bytes.get(end..self.synced_bytes).unwrap_or_default();
        let is_amid_data = synced_after.iter().any(|&byte| byte != 0);
        if is_amid_data {
            let old_bytes = self.bytes[start..end].to_vec();
            self.overwrites.push(Overwrite { offset: start, old_bytes });
        } else {
            // Zeros that are written over are as uncertain as what is new, and so is all after them.
            self.synced_bytes = self.synced_bytes.min(start);
        }

        self.bytes.resize(self.bytes.len().max(end), 0);
        self.bytes[start..end].copy_from_slice(bytes);
        self.writes += 1;
    }
}

/// A name that is given to `node`, or removed if that is `None`.
#[derive(Clone)]
pub struct NameChange {
    pub path: FullPath,
    pub node: Option<Node>,
}

/// Names of one directory that change together or not at all.
pub type Change = Vec<NameChange>;

/// A clone shares the files' bytes, so one can be kept for every call of a history.
#[derive(Clone, Default)]
pub struct Disk {
    /// Files stay here when their names go: they may be open, or turn up in others' lost pages.
    pub(super) files: Vec<Arc<File>>,
    pub(super) names: BTreeMap<FullPath, Node>,
    pub(super) synced_names: BTreeMap<FullPath, Node>,
    pub(super) unsynced_changes: Vec<Change>,
}

pub fn full_path(path: &Path) -> FullPath {
    path.to_string_lossy().replace('\\', "/").trim_end_matches('/').into()
}

pub fn parent(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(parent, _)| parent)
}

pub fn apply(change: &Change, names: &mut BTreeMap<FullPath, Node>) {
    for NameChange { path, node } in change {
        match node {
            Some(node) => names.insert(path.clone(), *node),
            None => names.remove(path),
        };
    }
}

impl Disk {
    /// The name and contents of each file in `dir`.
    pub fn contents(&self, dir: &str) -> BTreeMap<String, Vec<u8>> {
        let mut contents = BTreeMap::new();
        for (name, node) in self.children(dir) {
            if let Node::File(inode) = node {
                contents.insert(name.into(), self.files[inode].bytes.clone());
            }
        }
        contents
    }

    /// The disk with one file durably replaced or removed, and its directories made.
    pub fn with_file(&self, path: &str, bytes: Option<&[u8]>) -> Self {
        let mut disk = self.clone();
        let mut change = Change::new();
        for (end, _) in path.match_indices('/').skip(1) {
            change.push(NameChange { path: path[..end].into(), node: Some(Node::Directory) });
        }

        let mut node = None;
        if let Some(bytes) = bytes {
            let file = File { bytes: bytes.into(), synced_bytes: bytes.len(), ..File::default() };
            node = Some(Node::File(disk.add_file(file)));
        }
        change.push(NameChange { path: path.into(), node });

        apply(&change, &mut disk.names);
        apply(&change, &mut disk.synced_names);
        disk
    }

    pub(super) fn children<'a>(&'a self, dir: &'a str) -> impl Iterator<Item = (&'a str, Node)> {
        let children = self.names.iter().filter(move |(path, _)| parent(path) == dir);
        children.map(|(path, node)| (&path[dir.len() + 1..], *node))
    }

    pub(super) fn require_dir(&self, dir: &str) -> io::Result<()> {
        match self.names.get(dir) {
            Some(Node::File(_)) => Err(ErrorKind::NotADirectory.into()),
            None if !dir.is_empty() => Err(ErrorKind::NotFound.into()),
            _ => Ok(()),
        }
    }

    pub(super) fn inode(&self, path: &str) -> io::Result<Inode> {
        match self.names.get(path) {
            Some(Node::File(inode)) => Ok(*inode),
            Some(Node::Directory) => Err(ErrorKind::IsADirectory.into()),
            None => Err(ErrorKind::NotFound.into()),
        }
    }

    pub(super) fn add_name(&mut self, path: FullPath, node: Node) -> io::Result<()> {
        self.require_dir(parent(&path))?;
        if path.is_empty() || self.names.contains_key(&path) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.change(vec![NameChange { path, node: Some(node) }]);
        Ok(())
    }

    /// Makes `change` visible. It is not safe until its directory is synced.
    pub(super) fn change(&mut self, change: Change) {
        apply(&change, &mut self.names);
        self.unsynced_changes.push(change);
    }

    /// The bytes of all files that have a name.
    pub fn used_bytes(&self) -> u64 {
        let bytes = |node: &Node| match node {
            Node::File(inode) => self.files[*inode].bytes.len() as u64,
            Node::Directory => 0,
        };
        self.names.values().map(bytes).sum()
    }

    pub(super) fn create(&mut self, path: FullPath) -> io::Result<Inode> {
        let inode = self.add_file(File::default());
        self.add_name(path, Node::File(inode))?;
        Ok(inode)
    }

    pub(super) fn sync_dir(&mut self, dir: &str) -> io::Result<()> {
        self.require_dir(dir)?;
        let synced = self.unsynced_changes.extract_if(.., |change| parent(&change[0].path) == dir);
        for change in synced {
            apply(&change, &mut self.synced_names);
        }
        Ok(())
    }

    /// Copies the file first if a clone of the disk shares it.
    pub(super) fn file_mut(&mut self, inode: Inode) -> &mut File {
        Arc::make_mut(&mut self.files[inode])
    }

    fn add_file(&mut self, file: File) -> Inode {
        self.files.push(Arc::new(file));
        self.files.len() - 1
    }
}
