//! Transfers between an account in one keyspace and an account in another. Each reads two balances
//! and writes both, without a sync. A figure is the time of all threads over all their transfers.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Context, Result, bail, ensure};
use skipstone::lab::Chooser;

use crate::data::hex_keys;
use crate::engine::{self, Family, Key, Ledger, Name};
use crate::measure;
use crate::report::Ratio;
use crate::trial::Trial;
use crate::workload::part::{Contest, Part};

pub const PART: Part = Part::new(
    "transactions",
    "200,000 transfers between accounts in two keyspaces",
    Contest {
        engines: &[
            Name::Skipstone,
            Name::Rocksdb,
            Name::Fjall,
            Name::FjallSingleWriter,
            Name::Redb,
        ],
        ratios: &[Ratio::BEST_PEER, Ratio::of("rocksdb")],
        run: |trial| match trial.engine.family() {
            Family::Skipstone => run::<engine::skipstone::Transactions>(trial),
            Family::Fjall => run::<engine::fjall::Transactions>(trial),
            #[cfg(feature = "rocksdb")]
            Family::RocksDb => run::<engine::rocksdb::Transactions>(trial),
            Family::Redb => run::<engine::redb::Redb>(trial),
            _ => bail!("{} cannot run this part", trial.engine),
        },
    },
);

const TRANSFERS: u64 = 200_000;
/// In each keyspace.
const ACCOUNTS: u64 = 20_000;
const HOT_ACCOUNTS: u64 = 4;
const OPENING_BALANCE: i64 = 1_000_000;
const MAX_AMOUNT: i64 = 100;

#[derive(Clone, Copy)]
enum Accounts {
    /// Each thread has its own, so no transfer has a reason to conflict.
    Own,
    /// All threads share a few.
    Hot,
}

/// One row of the table.
struct Case {
    name: &'static str,
    threads: u64,
    accounts: Accounts,
}

const CASES: [Case; 4] = [
    Case { name: "one thread", threads: 1, accounts: Accounts::Own },
    Case { name: "one thread, hot accounts", threads: 1, accounts: Accounts::Hot },
    Case { name: "four threads", threads: 4, accounts: Accounts::Own },
    Case { name: "four threads, hot accounts", threads: 4, accounts: Accounts::Hot },
];

/// Moves `amount` from an account of the checking keyspace to one of the savings keyspace.
struct Transfer {
    from: usize,
    to: usize,
    amount: i64,
}

/// A balance from each keyspace.
#[derive(Clone, Copy, PartialEq)]
struct Balances {
    checking: i64,
    savings: i64,
}

/// Those balances as a ledger reads them.
type Values<'a> = [Option<&'a [u8]>; 2];

impl Balances {
    const OPENING: Self = Self { checking: OPENING_BALANCE, savings: OPENING_BALANCE };

    fn decode([checking, savings]: Values) -> Result<Self> {
        Ok(Self { checking: decode_balance(checking)?, savings: decode_balance(savings)? })
    }

    fn encode(self) -> [[u8; 8]; 2] {
        [self.checking.to_le_bytes(), self.savings.to_le_bytes()]
    }
}

fn decode_balance(value: Option<&[u8]>) -> Result<i64> {
    let bytes = value.and_then(|value| value.try_into().ok());
    Ok(i64::from_le_bytes(bytes.context("an account is missing or wrong")?))
}

fn run<L: Ledger>(trial: &mut Trial) -> Result<()> {
    for case in &CASES {
        run_case::<L>(trial, case)?;
    }
    Ok(())
}

fn run_case<L: Ledger>(trial: &mut Trial, case: &Case) -> Result<()> {
    let Case { name, threads, .. } = *case;
    let accounts_per_thread = trial.scale.of(ACCOUNTS / threads);
    let keys = hex_keys((accounts_per_thread * threads).max(HOT_ACCOUNTS), trial.seed);
    let transfers = make_transfers(trial, case, accounts_per_thread)?;
    let shares: Vec<_> = transfers.chunks(transfers.len() / threads as usize).collect();

    let dir = trial.dir()?;
    let ledger: L = trial.open(&dir)?;
    for key in &keys {
        ledger.update([key, key], |_: Values| Ok(Balances::OPENING.encode()))?;
    }

    let retries = AtomicU64::new(0);
    let nanos = measure::each_in_threads(&shares, |next| transfer(&ledger, &keys, next, &retries))?;
    trial.note(format!("{name}, ns"), nanos);
    if threads > 1 {
        let rate = retries.into_inner() as f64 * 1e3 / transfers.len() as f64;
        trial.note(format!("{name}, retries per 1,000"), rate);
    }
    audit(&ledger, &keys, &transfers)
}

/// Equally many for each thread, one thread's after another's.
fn make_transfers(trial: &Trial, case: &Case, accounts_per_thread: u64) -> Result<Vec<Transfer>> {
    let mut random = Chooser::uniform(u64::MAX, trial.seed)?;
    let mut below = |limit: u64| random.next().unwrap_or_default() % limit;

    let mut transfers = Vec::new();
    for thread in 0..case.threads {
        let accounts = match case.accounts {
            Accounts::Own => thread * accounts_per_thread..(thread + 1) * accounts_per_thread,
            Accounts::Hot => 0..HOT_ACCOUNTS,
        };
        let choices = accounts.end - accounts.start;

        for _ in 0..trial.scale.of(TRANSFERS / case.threads) {
            let from = (accounts.start + below(choices)) as usize;
            let to = (accounts.start + below(choices)) as usize;
            let amount = below(2 * MAX_AMOUNT as u64 + 1) as i64 - MAX_AMOUNT;
            transfers.push(Transfer { from, to, amount });
        }
    }
    Ok(transfers)
}

#[inline(never)]
fn transfer(
    ledger: &impl Ledger,
    keys: &[Key],
    transfer: &Transfer,
    retries: &AtomicU64,
) -> Result<()> {
    let mut has_run = false;
    ledger.update([&keys[transfer.from], &keys[transfer.to]], |values: Values| {
        if has_run {
            retries.fetch_add(1, Relaxed);
        }
        has_run = true;

        let mut balances = Balances::decode(values)?;
        balances.checking -= transfer.amount;
        balances.savings += transfer.amount;
        Ok(balances.encode())
    })
}

/// Checks the sum, and then each balance: a transfer that is lost whole keeps the sum.
fn audit(ledger: &impl Ledger, keys: &[Key], transfers: &[Transfer]) -> Result<()> {
    let mut expected = vec![Balances::OPENING; keys.len()];
    for transfer in transfers {
        expected[transfer.from].checking -= transfer.amount;
        expected[transfer.to].savings += transfer.amount;
    }

    let mut found = Vec::new();
    for key in keys {
        found.push(read_balances(ledger, key)?);
    }

    let sum: i64 = found.iter().map(|balances| balances.checking + balances.savings).sum();
    ensure!(sum == 2 * OPENING_BALANCE * keys.len() as i64, "the accounts have lost their sum");
    ensure!(found == expected, "a transfer was lost, or made twice");
    Ok(())
}

/// A ledger can only update, so this writes back what it reads.
fn read_balances(ledger: &impl Ledger, key: &Key) -> Result<Balances> {
    let mut balances = Balances { checking: 0, savings: 0 };
    ledger.update([key, key], |values: Values| {
        balances = Balances::decode(values)?;
        Ok(balances.encode())
    })?;
    Ok(balances)
}
