//! Real processes on the real file system: one is killed again and again in one directory.
//!
//! `SKIPSTONE_KILLS` sets how often, and `SKIPSTONE_SEED` the choices that timing does not make.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Lines, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use skipstone::{Db, Error, FilterPolicy, Options, PrefixRule, Result, WriteBatch};

/// Set in a child, to the directory that it is to write in.
const CHILD_DIR: &str = "SKIPSTONE_CHILD_DIR";
const HEAD: &[u8] = b"head";

/// Write number `n` is the same in every process, and leaves `n` under `HEAD`.
struct Change {
    deleted: std::ops::Range<Vec<u8>>,
    stored: BTreeMap<Vec<u8>, Vec<u8>>,
}

impl Change {
    fn number(number: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(number);
        let key = |key: u32| format!("{:03}/{}", key / 4, key % 4).into_bytes();
        let start = rng.random_range(0..2000);
        let deleted = key(start)..key(start + if number % 4 == 1 { 5 } else { 0 });
        let entry = |_| (key(rng.random_range(0..2000)), rng.random::<[u8; 32]>().repeat(3));
        let head = (HEAD.to_vec(), number.to_be_bytes().to_vec());
        Self { deleted, stored: (0..number % 9).map(entry).chain([head]).collect() }
    }

    fn write(number: u64, db: &Db) -> Result<()> {
        let Self { deleted, stored } = Self::number(number);
        if number.is_multiple_of(64) {
            let mut load = db.bulk_load()?;
            stored.iter().try_for_each(|(key, value)| load.put(key, value))?;
            return load.commit();
        }
        if number % 7 == 3 {
            let accounts = [db.keyspace("current")?, db.keyspace("savings")?];
            return db.transact(|txn| {
                txn.delete_range(deleted.clone());
                stored.iter().for_each(|(key, value)| txn.put(key, value));
                for (accounts, amount) in accounts.iter().zip([number as i64, -(number as i64)]) {
                    let (mut accounts, key) = (txn.keyspace(accounts), [(amount % 5) as u8]);
                    accounts
                        .put(key, (accounts.get(key)?.map_or(0, balance) + amount).to_be_bytes());
                }
                Ok(())
            });
        }
        let mut batch = WriteBatch::new();
        batch.delete_range(deleted);
        stored.iter().for_each(|(key, value)| batch.put(key, value));
        if number.is_multiple_of(25) { db.write_sync(batch) } else { db.write(batch) }
    }
}

#[derive(Default)]
struct Model {
    entries: BTreeMap<Vec<u8>, Vec<u8>>,
    head: u64,
}

impl Model {
    /// Checks that `db` holds exactly the writes up to its head, and at least `acknowledged`.
    fn check(&mut self, db: &Db, acknowledged: u64) {
        let head = head(db);
        assert!(head >= acknowledged.max(self.head), "write {acknowledged} is lost: at {head}");
        for Change { deleted, stored } in (self.head + 1..=head).map(Change::number) {
            self.entries.retain(|key, _| deleted.is_empty() || !deleted.contains(key));
            self.entries.extend(stored);
        }
        self.head = head;
        let found = db.iter().map(Result::unwrap).map(|(key, value)| (key.into(), value.into()));
        assert!(found.eq(self.entries.clone()), "the store is not as write {head} left it");
        assert!(self.entries.keys().step_by(16).all(|key| db.contains(key).unwrap()));
        let accounts =
            db.keyspace_names().into_iter().flat_map(|name| db.keyspace(name).unwrap().iter());
        assert_eq!(
            accounts.map(|account| balance(account.unwrap().1)).sum::<i64>(),
            0,
            "a transfer is torn"
        );
    }
}

fn balance(value: skipstone::Bytes) -> i64 {
    i64::from_be_bytes(*value.first_chunk().unwrap())
}

fn head(db: &Db) -> u64 {
    db.get(HEAD).unwrap().map_or(0, |head| u64::from_be_bytes(*head.first_chunk().unwrap()))
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().expect("a number"))
}

/// Writes until it is killed, or until its parent has gone.
fn write_for_ever(dir: &Path) {
    let report = |number: u64| {
        std::io::stdout().write_all(format!("\nwritten {number}\n").as_bytes()).unwrap()
    };
    let policies = [
        FilterPolicy::bloom(10.0),
        FilterPolicy::classic(6.0).uniform(),
        FilterPolicy::ribbon(8.0).prefix_rule(PrefixRule::Delimiter(b'/')),
        FilterPolicy::none(),
    ];
    let policy = policies[setting("SKIPSTONE_SEED").unwrap() as usize % policies.len()];
    report(0);
    let options = Options::default().filter(policy).memtable_bytes(8 << 10);
    let db =
        options.large_value_bytes(if policy.is_uniform() { 90 } else { 4096 }).open(dir).unwrap();
    for number in head(&db) + 1.. {
        Change::write(number, &db).unwrap();
        report(number);
        if number.is_multiple_of(150) {
            db.wait_idle().unwrap();
        }
    }
}

/// This program again, as a writer.
fn child_command(dir: &Path, seed: u64) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", "a_killed_process_loses_no_write_that_returned", "--nocapture"]);
    command.env(CHILD_DIR, dir).env("SKIPSTONE_SEED", seed.to_string()).stdout(Stdio::piped());
    command
}

struct Writer {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Writer {
    /// Returns when the child is about to open the store.
    fn start(dir: &Path, seed: u64) -> Self {
        Self::spawn(&mut child_command(dir, seed))
    }

    fn spawn(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut writer = Self { child, lines };
        assert_eq!(writer.next(), Some(0));
        writer
    }

    /// Returns the last write that the child has reported and that was not taken yet.
    fn kill(mut self) -> Option<u64> {
        assert!(self.child.try_wait().unwrap().is_none(), "the child has failed");
        self.child.kill().unwrap();
        self.last()
    }
}

/// The numbers of the writes that have returned.
impl Iterator for Writer {
    type Item = u64;

    fn next(&mut self) -> Option<u64> {
        self.lines.find_map(|line| line.unwrap().strip_prefix("written ")?.parse().ok())
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

fn reader() -> Options {
    Options::default().read_only(true)
}

#[test]
fn a_killed_process_loses_no_write_that_returned() {
    if let Some(dir) = std::env::var_os(CHILD_DIR) {
        return write_for_ever(dir.as_ref());
    }
    let (seed, kills) =
        (setting("SKIPSTONE_SEED").unwrap_or(0), setting("SKIPSTONE_KILLS").unwrap_or(30));
    println!("SKIPSTONE_SEED={seed}");
    let (dir, mut rng) = (tempfile::tempdir().unwrap(), StdRng::seed_from_u64(seed));
    let (mut model, mut acknowledged) = (Model::default(), 0);
    for _ in 0..kills {
        let mut writer = Writer::start(dir.path(), rng.random());
        // Some children die while they create or recover the store.
        let writes = if rng.random_ratio(1, 3) { 0 } else { rng.random_range(1..200) };
        for _ in 0..writes {
            acknowledged = writer.next().expect("the child has failed");
        }
        std::thread::sleep(Duration::from_micros(rng.random_range(0..5000)));
        acknowledged = writer.kill().unwrap_or(acknowledged);

        // Reading alone leaves the recovery to the next child.
        match reader().open(&dir) {
            Err(Error::NotAStore { .. }) if acknowledged == 0 => {}
            db => model.check(&db.unwrap(), acknowledged),
        }
    }
    let db = Db::open(&dir).unwrap();
    model.check(&db, acknowledged);
    assert!(db.verify().unwrap().damage.is_empty());
    println!("{kills} kills in {} writes", model.head);
}

#[test]
fn readers_work_beside_a_process_that_writes_and_compacts() {
    let dir = tempfile::tempdir().unwrap();
    let (mut writer, mut model) = (Writer::start(dir.path(), 2), Model::default());
    for round in 0..20 {
        let acknowledged = writer.find(|&number| number > model.head + 40).unwrap();
        // With every table open, no removal can make the view stale.
        let db = reader().max_open_files(10_000).open(&dir).unwrap();
        model.check(&db, acknowledged);
        if round % 5 == 0 {
            let copy = tempfile::tempdir().unwrap();
            db.checkpoint(&copy).unwrap();
            model.check(&Db::open(&copy).unwrap(), acknowledged);
            assert!(db.verify().unwrap().damage.is_empty());
        }
    }
}

#[test]
fn the_lock_holds_across_processes_and_goes_with_its_owner() {
    let dir = tempfile::tempdir().unwrap();
    let mut writer = Writer::start(dir.path(), 0);
    writer.next().unwrap();
    (0..2).for_each(|_| assert!(matches!(Db::open(&dir), Err(Error::Locked { .. }))));
    writer.kill();
    Db::open(&dir).unwrap();
}

#[test]
fn a_refused_open_leaves_the_lock_with_its_owner() {
    let dir = tempfile::tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    (0..2).for_each(|_| assert!(matches!(Db::open(&dir), Err(Error::Locked { .. }))));
    reader().open(&dir).unwrap().close().unwrap();

    // Closing any descriptor of the file would release a POSIX record lock, for others only.
    let mut other = Writer::spawn(child_command(dir.path(), 0).stderr(Stdio::piped()));
    assert_eq!(other.next(), None);
    let complaint = std::io::read_to_string(other.child.stderr.take().unwrap()).unwrap();
    assert!(complaint.contains("Locked"), "{complaint}");
    db.close().unwrap();
    Db::open(&dir).unwrap();
}
