//! Checks every byte of a store.
//!
//! The check goes in passes. The first opens one table at a time, so it needs few descriptors. If
//! it finds nothing wrong, or nobody else can have removed a file, it is the only one. Otherwise a
//! writer may have overtaken it. The next pass then starts from the latest manifest, and takes hold
//! beforehand of the files that have not yet been found sound, which are few.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use crate::base::error::{Error, Result};
use crate::blob::ValuePointer;
use crate::db::{Db, Options};
use crate::fs::Dir;
use crate::scan::{Cursor, Scan};
use crate::storage::{KeyspaceStorage, StoreDir};
use crate::tree::{KeyspaceRecord, LiveTable};
use crate::version::open::{Listing, LiveFiles, OpenFiles, TableOpener, hold_store};
use crate::version::{Manifest, TreeRecord};

/// A pass after the first reads only what is new, which is quicker than it was to write.
const MAX_PASSES: usize = 100;

/// What a check of a store found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[must_use = "damage is listed here, and is no error of the check itself"]
pub struct Verification {
    /// All that is damaged, missing or unreadable. It is empty if the store is sound.
    pub damage: Vec<Error>,
    /// The tables that were read.
    pub tables: u64,
    /// The entries in those tables.
    pub entries: u64,
    /// The files of large values that were read.
    pub value_files: u64,
    /// The keyspaces, without the default one.
    pub keyspaces: u64,
}

impl Db {
    /// Reads the whole store afresh from disk, and checks every checksum, the order of the keys,
    /// the manifest against the files, every key against its table's filter, and every
    /// large value, in all keyspaces.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// assert!(db.verify()?.damage.is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn verify(&self) -> Result<Verification> {
        let versions = &self.engine().versions;
        let storage = &versions.dir.storage;
        let (_kept_files, files) = versions.with_manifest_held(|| take_files(storage))?;
        check(storage, files)
    }
}

impl Options {
    /// Checks the store in `dir` as [`Db::verify`] does, even if it is too damaged to open.
    /// It writes nothing, and works beside a writer.
    pub fn verify(&self, dir: impl AsRef<Path>) -> Result<Verification> {
        self.validate()?;
        let pool = self.clone().read_only(true).pool();
        self.verify_in(hold_store(&*self.fs, dir.as_ref(), pool)?)
    }

    pub(crate) fn verify_in(&self, dir: Dir) -> Result<Verification> {
        let storage = self.storage(dir);
        check(&storage, take_files(&storage))
    }
}

fn take_files(storage: &Arc<KeyspaceStorage>) -> Result<LiveFiles> {
    Listing::read(storage.dir())?.require_store()?;
    LiveFiles::take_only(storage, |_| false)
}

fn check(storage: &Arc<KeyspaceStorage>, first_files: Result<LiveFiles>) -> Result<Verification> {
    let mut checker = Checker { storage, sound_tables: HashMap::new() };
    let mut taken = first_files;
    let mut previous_manifest = None;
    let mut passes = 0;
    loop {
        let LiveFiles { manifest, files, logs } = match taken {
            Err(damage @ Error::Damaged { .. }) => {
                return Ok(Verification { damage: vec![damage], ..Verification::default() });
            }
            taken => taken?,
        };
        let mut found = checker.check_tables(&manifest, files);
        passes += 1;

        // The first pass cannot tell a file that a writer has removed from one that is lost.
        let is_in_doubt = match &previous_manifest {
            None => !found.damage.is_empty() && !storage.owns_files(),
            Some(previous) => found.damage.iter().any(is_stale) && *previous != manifest,
        };
        if !is_in_doubt || passes == MAX_PASSES {
            if let Err(error) = logs.and_then(|logs| logs.replay(|_, _| {})) {
                found.damage.push(error);
            }
            return verdict(found);
        }

        let sound_files = checker.sound_files();
        taken = LiveFiles::take_only(storage, |number| !sound_files.contains(&number));
        previous_manifest = Some(manifest);
    }
}

fn is_stale(error: &Error) -> bool {
    matches!(error, Error::Stale { .. })
}

/// Fails if an error says that the check could not be made, and nothing against the store.
fn verdict(found: Verification) -> Result<Verification> {
    for error in &found.damage {
        let is_newer = matches!(error, Error::NewerFormat { .. });
        if is_stale(error) || is_newer || error.shortage().is_some() {
            return Err(error.clone());
        }
    }
    Ok(found)
}

/// Checks tables, and remembers the sound ones from one pass to the next.
struct Checker<'a> {
    storage: &'a Arc<KeyspaceStorage>,
    /// By file number.
    sound_tables: HashMap<u64, SoundTable>,
}

/// A table in which nothing is wrong, nor in the values that it points to.
struct SoundTable {
    entries: u64,
    value_files: Vec<u64>,
}

impl Checker<'_> {
    /// Makes one pass over the tables of `manifest`, of which `files` are open already.
    fn check_tables(&mut self, manifest: &Manifest, mut files: OpenFiles) -> Verification {
        let dir =
            StoreDir::new(self.storage.clone(), manifest.store_id, manifest.counters.next_file);
        let mut found = Verification::default();
        let mut value_files = ValueFiles::default();
        let mut sound_value_files = HashSet::new();

        for tree in manifest.trees.values() {
            let mut opener = TableOpener::new(&dir, self.storage, tree, &mut files);
            for record in tree.tables() {
                if let Some(sound) = self.sound_tables.get(&record.number) {
                    found.tables += 1;
                    found.entries += sound.entries;
                    sound_value_files.extend(sound.value_files.iter().copied());
                    continue;
                }
                match opener.open(record) {
                    Ok(table) => self.check_table(&table, tree, &mut value_files, &mut found),
                    Err(error) => found.damage.push(error),
                }
            }
        }

        found.value_files = value_files.seen.union(&sound_value_files).count() as u64;
        found.keyspaces = manifest.trees.len() as u64 - 1;
        found
    }

    fn check_table(
        &mut self,
        table: &LiveTable,
        tree: &TreeRecord,
        value_files: &mut ValueFiles,
        found: &mut Verification,
    ) {
        let earlier_damage = found.damage.len();
        let damage = table.reader.find_damage();
        value_files.check(table, damage.is_empty(), &mut found.damage);
        found.damage.extend(damage);
        found.damage.extend(check_keyspace(table, &tree.keyspace).err());
        found.tables += 1;
        found.entries += table.entries();

        let used: Vec<_> = table.values.iter().map(|used| used.file.values.number).collect();
        let uses_unsound_file = used.iter().any(|number| value_files.unsound.contains(number));
        if found.damage.len() == earlier_damage && !uses_unsound_file {
            let sound = SoundTable { entries: table.entries(), value_files: used };
            self.sound_tables.insert(table.number(), sound);
        }
    }

    /// The numbers of the sound tables and of their value files.
    fn sound_files(&self) -> HashSet<u64> {
        let value_files = self.sound_tables.values().flat_map(|table| &table.value_files);
        self.sound_tables.keys().chain(value_files).copied().collect()
    }
}

fn check_keyspace(table: &LiveTable, keyspace: &KeyspaceRecord) -> Result<()> {
    match KeyspaceRecord::decode(&table.reader.properties().placement.keyspace) {
        Ok(record) if record.id == keyspace.id => Ok(()),
        _ => Err(Error::damaged(table.reader.path(), 0, "it is another keyspace's table")),
    }
}

#[derive(Default)]
struct ValueFiles {
    seen: HashSet<u64>,
    /// Those that are missing or are not what they should be, which says enough of their values.
    unsound: HashSet<u64>,
}

impl ValueFiles {
    /// Checks the files of `table` and, if it is sound itself, each value that it points to.
    fn check(&mut self, table: &LiveTable, is_sound: bool, damage: &mut Vec<Error>) {
        for file in table.values.iter().map(|used| &used.file.values) {
            let is_new = self.seen.insert(file.number);
            if is_new && let Err(error) = file.check_frame() {
                self.unsound.insert(file.number);
                damage.push(error);
            }
        }
        if is_sound
            && !table.values.is_empty()
            && let Err(error) = self.check_values(table, damage)
        {
            damage.push(error);
        }
    }

    fn check_values(&self, table: &LiveTable, damage: &mut Vec<Error>) -> Result<()> {
        let files: HashMap<_, _> =
            table.values.iter().map(|used| (used.file.values.number, &used.file.values)).collect();
        let mut cursor = table.cursor(Scan::BACKGROUND);
        let mut position = cursor.seek(Some(&[]))?;
        while position.is_some()
            && let Some(entry) = cursor.entry()
        {
            if entry.kind.is_pointer() {
                let find_file = |number| files.get(&number);
                let (pointer, file) =
                    ValuePointer::resolve(entry.body(), find_file, table.reader.path())?;
                if !self.unsound.contains(&file.number) {
                    damage.extend(file.stream(pointer, |_| Ok(()))?.err());
                }
            }
            position = cursor.advance()?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

    use super::*;
    use crate::fs::memory::{Call, MemoryFs};

    const STORE: &str = "/store";
    const KEYS: u64 = 3;

    fn options(fs: &MemoryFs) -> Options {
        let mut options = Options::default().large_value_bytes(100);
        options.fs = Arc::new(fs.clone());
        options
    }

    /// Gives each key a new large value, and each keyspace a new table. The old files go.
    fn replace_all_files(db: &Db) {
        for number in 0..KEYS {
            let keyspace = db.keyspace(number.to_string()).unwrap();
            keyspace.put("key", [number as u8; 200]).unwrap();
            keyspace.compact().unwrap();
        }
        db.wait_idle().unwrap();
    }

    /// Runs `interruption` before this thread's opening number `target` of a table or a value file.
    /// The flag says whether it came to that.
    fn interrupt(
        fs: &MemoryFs,
        target: usize,
        interruption: impl Fn() + Send + Sync + 'static,
    ) -> Arc<AtomicBool> {
        let thread = std::thread::current().id();
        let openings = AtomicUsize::new(0);
        let has_run = Arc::new(AtomicBool::new(false));
        let flag = has_run.clone();
        fs.watch(move |call, path, _| {
            let is_data = path.ends_with(".sst") || path.ends_with(".val");
            let counts = call == Call::Open && is_data && std::thread::current().id() == thread;
            if counts && openings.fetch_add(1, SeqCst) == target {
                interruption();
                has_run.store(true, SeqCst);
            }
            None
        });
        flag
    }

    fn assert_sound(found: &Verification) {
        assert!(found.damage.is_empty(), "{:?}", found.damage);
        assert_eq!([found.tables, found.entries, found.value_files], [KEYS; 3]);
    }

    #[test]
    fn a_store_that_is_closed_reopened_and_compacted_meanwhile_is_sound() {
        for target in 0..2 * KEYS as usize {
            let fs = MemoryFs::default();
            let db = options(&fs).open(STORE).unwrap();
            replace_all_files(&db);

            let closer = db.clone();
            let next_writer = options(&fs.another_process());
            let was_interrupted = interrupt(&fs, target, move || {
                closer.clone().close().unwrap();
                replace_all_files(&next_writer.open(STORE).unwrap());
            });
            assert_sound(&db.verify().unwrap());
            assert!(was_interrupted.load(SeqCst));
        }
    }

    #[test]
    fn a_check_that_a_writer_overtakes_goes_on_with_the_new_files() {
        for target in 0..2 * KEYS as usize {
            let fs = MemoryFs::default();
            let writer = options(&fs.another_process()).open(STORE).unwrap();
            replace_all_files(&writer);

            let was_interrupted = interrupt(&fs, target, move || replace_all_files(&writer));
            assert_sound(&options(&fs).max_open_files(1).verify(STORE).unwrap());
            assert!(was_interrupted.load(SeqCst));
        }
    }

    #[test]
    fn a_lost_file_is_still_damage_and_is_counted_once() {
        let fs = MemoryFs::default();
        replace_all_files(&options(&fs).open(STORE).unwrap());

        let names = fs.disk().contents(STORE).into_keys();
        let data_files: Vec<_> =
            names.filter(|name| name.ends_with(".sst") || name.ends_with(".val")).collect();
        assert_eq!(data_files.len() as u64, 2 * KEYS);
        for name in data_files {
            let disk = fs.disk().with_file(&format!("{STORE}/{name}"), None);
            let damage = options(&MemoryFs::new(disk)).verify(STORE).unwrap().damage;
            assert!(matches!(&damage[..], [Error::Damaged { path, .. }] if path.ends_with(&name)));
        }
    }
}
