//! Real processes on the real file system: one is killed again and again in one directory.
//!
//! `SKIPSTONE_KILLS` sets how often, and `SKIPSTONE_SEED` the choices that timing does not make.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Lines, Write};
use std::ops::Range;
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use skipstone::{Bytes, Db, Error, FilterPolicy, Options, PrefixRule, Result, WriteBatch};

/// Set in a child, to the directory that it is to write in.
const CHILD_DIR: &str = "SKIPSTONE_CHILD_DIR";
/// The key that holds the number of the latest write.
const HEAD: &[u8] = b"head";
/// The keyspaces between which a transfer moves money.
const ACCOUNTS: [&str; 2] = ["current", "savings"];

/// One write. Write number `n` is the same in every process, and leaves `n` under `HEAD`.
struct Change {
    number: u64,
    deleted: Range<Vec<u8>>,
    stored: BTreeMap<Vec<u8>, Vec<u8>>,
}

/// How a change is written.
#[derive(PartialEq)]
enum Method {
    BulkLoad,
    /// It also makes a transfer.
    Transaction,
    SyncedBatch,
    Batch,
}

/// One side of a transfer.
struct Posting {
    keyspace: &'static str,
    account: u8,
    amount: i64,
}

impl Change {
    fn new(number: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(number);
        let key = |key: u32| format!("{:03}/{}", key / 4, key % 4).into_bytes();

        // A bulk load cannot delete, and never has one of these numbers.
        let deleted_keys = if number % 4 == 1 { 5 } else { 0 };
        let start = rng.random_range(0..2000);
        let deleted = key(start)..key(start + deleted_keys);

        let mut stored = BTreeMap::new();
        for _ in 0..number % 9 {
            stored.insert(key(rng.random_range(0..2000)), rng.random::<[u8; 32]>().repeat(3));
        }
        stored.insert(HEAD.to_vec(), number.to_be_bytes().to_vec());
        Self { number, deleted, stored }
    }

    fn method(&self) -> Method {
        if self.number.is_multiple_of(64) {
            Method::BulkLoad
        } else if self.number % 7 == 3 {
            Method::Transaction
        } else if self.number.is_multiple_of(25) {
            Method::SyncedBatch
        } else {
            Method::Batch
        }
    }

    fn transfer(&self) -> [Posting; 2] {
        let account = (self.number % 5) as u8;
        let amount = self.number as i64;
        let [current, savings] = ACCOUNTS;
        [
            Posting { keyspace: current, account, amount },
            Posting { keyspace: savings, account, amount: -amount },
        ]
    }

    fn write(&self, db: &Db) -> Result<()> {
        match self.method() {
            Method::BulkLoad => self.load(db),
            Method::Transaction => self.transact(db),
            Method::SyncedBatch => db.write_sync(self.batch()),
            Method::Batch => db.write(self.batch()),
        }
    }

    fn batch(&self) -> WriteBatch {
        let mut batch = WriteBatch::new();
        batch.delete_range(self.deleted.clone());
        for (key, value) in &self.stored {
            batch.put(key, value);
        }
        batch
    }

    fn load(&self, db: &Db) -> Result<()> {
        let mut load = db.bulk_load()?;
        for (key, value) in &self.stored {
            load.put(key, value)?;
        }
        load.commit()
    }

    fn transact(&self, db: &Db) -> Result<()> {
        let mut postings = Vec::new();
        for posting in self.transfer() {
            postings.push((db.keyspace(posting.keyspace)?, posting));
        }

        db.transact(|txn| {
            txn.delete_range(self.deleted.clone());
            for (key, value) in &self.stored {
                txn.put(key, value);
            }
            for (keyspace, posting) in &postings {
                let mut accounts = txn.keyspace(keyspace);
                let before = accounts.get([posting.account])?.map_or(0, balance);
                accounts.put([posting.account], (before + posting.amount).to_be_bytes());
            }
            Ok(())
        })
    }
}

/// What the store should hold after the writes up to `head`.
#[derive(Default)]
struct Model {
    entries: BTreeMap<Vec<u8>, Vec<u8>>,
    /// By keyspace and account.
    balances: BTreeMap<(String, u8), i64>,
    head: u64,
}

impl Model {
    fn apply(&mut self, change: Change) {
        if change.method() == Method::Transaction {
            for Posting { keyspace, account, amount } in change.transfer() {
                *self.balances.entry((keyspace.into(), account)).or_default() += amount;
            }
        }
        if !change.deleted.is_empty() {
            self.entries.retain(|key, _| !change.deleted.contains(key));
        }
        self.entries.extend(change.stored);
        self.head = change.number;
    }

    /// Checks that `db` holds exactly the writes up to its head, and at least `acknowledged`.
    fn check(&mut self, db: &Db, acknowledged: u64) {
        let head = head(db);
        assert!(head >= acknowledged.max(self.head), "write {acknowledged} is lost: at {head}");
        for number in self.head + 1..=head {
            self.apply(Change::new(number));
        }

        let found = db.iter().map(Result::unwrap).map(|(key, value)| (key.into(), value.into()));
        assert!(found.eq(self.entries.clone()), "the store is not as write {head} left it");
        for key in self.entries.keys().step_by(16) {
            assert!(db.contains(key).unwrap());
        }
        assert_eq!(balances(db), self.balances, "a transfer is torn or lost");
    }
}

fn balances(db: &Db) -> BTreeMap<(String, u8), i64> {
    let mut balances = BTreeMap::new();
    for name in db.keyspace_names() {
        for entry in db.keyspace(&name).unwrap().iter() {
            let (account, value) = entry.unwrap();
            balances.insert((name.clone(), account[0]), balance(value));
        }
    }
    balances
}

fn balance(value: Bytes) -> i64 {
    i64::from_be_bytes(*value.first_chunk().unwrap())
}

fn head(db: &Db) -> u64 {
    match db.get(HEAD).unwrap() {
        Some(head) => u64::from_be_bytes(*head.first_chunk().unwrap()),
        None => 0,
    }
}

/// A number from the environment.
fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().expect("a number"))
}

/// Tells the parent that a write has returned. It fails once the parent has gone.
fn report(number: u64) {
    std::io::stdout().write_all(format!("\nwritten {number}\n").as_bytes()).unwrap();
}

/// Writes until it is killed, or until its parent has gone.
fn write_for_ever(dir: &Path) {
    let policies = [
        FilterPolicy::bloom(10.0),
        FilterPolicy::classic(6.0).uniform(),
        FilterPolicy::ribbon(8.0).prefix_rule(PrefixRule::Delimiter(b'/')),
        FilterPolicy::none(),
    ];
    let policy = policies[setting("SKIPSTONE_SEED").unwrap() as usize % policies.len()];
    // One child in four keeps its values in value files.
    let large_value_bytes = if policy.is_uniform() { 90 } else { 4096 };
    let options = Options::default()
        .filter(policy)
        .memtable_bytes(8 << 10)
        .large_value_bytes(large_value_bytes);

    report(0);
    let db = options.open(dir).unwrap();
    for number in head(&db) + 1.. {
        Change::new(number).write(&db).unwrap();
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

/// A child process that writes.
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
        let _ = self.child.kill();
        let _ = self.child.wait();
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

    let seed = setting("SKIPSTONE_SEED").unwrap_or(0);
    let kills = setting("SKIPSTONE_KILLS").unwrap_or(30);
    println!("SKIPSTONE_SEED={seed}");
    let dir = tempfile::tempdir().unwrap();
    let mut rng = StdRng::seed_from_u64(seed);
    let mut model = Model::default();
    let mut acknowledged = 0;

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
    let mut writer = Writer::start(dir.path(), 2);
    let mut model = Model::default();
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
    for _ in 0..2 {
        assert!(matches!(Db::open(&dir), Err(Error::Locked { .. })));
    }
    writer.kill();
    Db::open(&dir).unwrap();
}

#[test]
fn a_refused_open_leaves_the_lock_with_its_owner() {
    let dir = tempfile::tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    for _ in 0..2 {
        assert!(matches!(Db::open(&dir), Err(Error::Locked { .. })));
    }
    reader().open(&dir).unwrap().close().unwrap();

    // Closing any descriptor of the file would release a POSIX record lock, for others only.
    let mut other = Writer::spawn(child_command(dir.path(), 0).stderr(Stdio::piped()));
    assert_eq!(other.next(), None);
    let complaint = std::io::read_to_string(other.child.stderr.take().unwrap()).unwrap();
    assert!(complaint.contains("Locked"), "{complaint}");
    db.close().unwrap();
    Db::open(&dir).unwrap();
}
