//! The handle on an open store, and what it does for all keyspaces at once.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::handle::Handle;
use super::keyspace::{Keyspace, TableSummary, summaries};
use super::keyspace_options::KeyspaceOptions;
use crate::base::error::{Error, Result};
use crate::base::stats::Stats;
use crate::engine::{Engine, Health};
use crate::fs::{Fs, Lock};

/// The longest name of a keyspace, in bytes of UTF-8.
pub const MAX_KEYSPACE_NAME_BYTES: usize = 1024;

/// An open store. Clones share it, and it closes when the last clone or keyspace drops.
///
/// Keys and values are bytes, and keys sort in byte order. Readers never wait for writers. Its
/// methods for keys act on the default keyspace.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// let db = skipstone::Db::open(&dir)?;
/// db.put("greeting", "hello")?;
/// assert_eq!(db.get("greeting")?.unwrap(), "hello");
/// db.close()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Db {
    pub(super) default: Keyspace,
}

impl Db {
    pub(super) fn new(engine: Arc<Engine>, lock: Option<Lock>, fs: Arc<dyn Fs>) -> Self {
        let id = engine.versions.view().version.default_keyspace();
        let handle = Arc::new(Handle::new(engine.clone(), lock, fs));
        Self { default: Keyspace { engine, handle, id } }
    }

    /// Makes every write durable, stops the store's threads and releases its lock.
    ///
    /// Dropping the last handle does the same, but cannot report a failure. Afterwards, clones
    /// of this handle get [`Error::Closed`] from writes.
    pub fn close(self) -> Result<()> {
        self.default.handle.close()
    }

    /// The keyspace called `name`, which is made if it is missing, durably.
    ///
    /// A name is any text of 1 to [`MAX_KEYSPACE_NAME_BYTES`] bytes, and never becomes a path. A
    /// store can have [`MAX_KEYSPACES`](crate::MAX_KEYSPACES).
    pub fn keyspace(&self, name: impl AsRef<str>) -> Result<Keyspace> {
        self.keyspace_with(name, KeyspaceOptions::default())
    }

    /// Like [`keyspace`](Self::keyspace), with options that the store remembers from now on.
    /// Tables that are there already stay as they are.
    pub fn keyspace_with(
        &self,
        name: impl AsRef<str>,
        options: KeyspaceOptions,
    ) -> Result<Keyspace> {
        let name = check_name(name.as_ref())?;
        options.validate()?;
        if let Some(policy) = options.filter {
            self.engine().versions.learn_filter(policy)?;
        }

        let id = self.engine().keyspace(name, |settings| options.over(settings))?;
        Ok(Keyspace { id, ..self.default.clone() })
    }

    /// The keyspace that this handle's own methods act on, for code that takes any keyspace.
    pub fn default_keyspace(&self) -> Keyspace {
        self.default.clone()
    }

    /// The names of the keyspaces, sorted, without the default one.
    pub fn keyspace_names(&self) -> Vec<String> {
        let version = self.engine().versions.version();
        let mut names: Vec<_> =
            version.keyspaces().skip(1).map(|keyspace| keyspace.name().to_owned()).collect();
        names.sort_unstable();
        names
    }

    /// Removes a keyspace with all that it holds, and says whether there was one. This is durable
    /// on return, together with all earlier writes, and takes no longer for a large keyspace.
    ///
    /// Its space comes back moments later, once no snapshot holds it.
    pub fn drop_keyspace(&self, name: impl AsRef<str>) -> Result<bool> {
        self.engine().drop_keyspace(check_name(name.as_ref())?)
    }

    /// Whether the store takes writes, and if not, why.
    ///
    /// A read-only handle can tell only whether the disk has space for the writer.
    ///
    /// ```
    /// use skipstone::Health;
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// match db.health() {
    ///     Health::Short(cause) => eprintln!("short of {:?}, for now: {cause}", cause.shortage()),
    ///     Health::Halted(cause) => eprintln!("must be opened again: {cause}"),
    ///     _ => {}
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn health(&self) -> Health {
        self.engine().health()
    }

    /// Returns once no flush, compaction or move of filter memory is due or running, but for
    /// compactions that the disk has no space for. An idle store gets there by itself.
    pub fn wait_idle(&self) -> Result<()> {
        self.engine().wait_idle()
    }

    /// Flushes, then rewrites each keyspace as one sorted run under its present options, without
    /// what is deleted or expired. It goes step by step, and takes little further disk space.
    pub fn compact(&self) -> Result<()> {
        self.engine().flush()?;
        let keyspaces: Vec<_> = self.engine().versions.version().keyspaces().collect();

        for keyspace in &keyspaces {
            match self.engine().compact(keyspace) {
                Ok(()) | Err(Error::KeyspaceDropped { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Changes the filter budget, as [`Options::filter_memory_bytes`](crate::Options::filter_memory_bytes)
    /// sets it. The new budget holds when this returns, and no table is rewritten for it.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// db.set_filter_memory_bytes(1 << 20)?;
    /// assert!(db.stats().filter_bytes <= 1 << 20);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_filter_memory_bytes(&self, bytes: usize) -> Result<()> {
        self.engine().versions.set_filter_cap(bytes)
    }

    /// What the store has done since it was opened, and what it holds now, in all keyspaces.
    pub fn stats(&self) -> Stats {
        self.engine().versions.stats()
    }

    /// The live tables, keyspace by keyspace: the newest run first, and in key order within a run.
    pub fn tables(&self) -> Vec<TableSummary> {
        self.engine().versions.version().trees().flat_map(|tree| summaries(tree)).collect()
    }

    pub(crate) fn engine(&self) -> &Engine {
        &self.default.engine
    }

    pub(crate) fn fs(&self) -> &Arc<dyn Fs> {
        &self.default.handle.fs
    }

    pub(crate) fn path(&self) -> &Path {
        self.engine().versions.dir.storage.path()
    }
}

fn check_name(name: &str) -> Result<&str> {
    if (1..=MAX_KEYSPACE_NAME_BYTES).contains(&name.len()) {
        return Ok(name);
    }
    let reason = format!(
        "a keyspace's name must have 1 to {MAX_KEYSPACE_NAME_BYTES} bytes, not {}",
        name.len()
    );
    Err(Error::invalid(reason))
}

impl fmt::Debug for Db {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Db").field("dir", &self.path()).finish_non_exhaustive()
    }
}
