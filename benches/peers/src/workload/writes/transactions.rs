//! Transfers between an account in one keyspace and an account in another. Each reads two balances
//! and writes both, without a sync. A figure is the time of all threads over all their transfers.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Context, Result, bail, ensure};
use skipstone::lab::Chooser;

use super::{Contest, Part};
use crate::data::hex_keys;
use crate::engine::{self, Family, Key, Ledger, Name};
use crate::measure;
use crate::report::Ratio;
use crate::trial::Trial;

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

/// Moves `amount` from an account of the first keyspace to one of the second.
struct Transfer {
    accounts: [usize; 2],
    amount: i64,
}

fn run<L: Ledger>(trial: &mut Trial) -> Result<()> {
    case::<L>(trial, "one thread", 1, Accounts::Own)?;
    case::<L>(trial, "one thread, hot accounts", 1, Accounts::Hot)?;
    case::<L>(trial, "four threads", 4, Accounts::Own)?;
    case::<L>(trial, "four threads, hot accounts", 4, Accounts::Hot)
}

fn case<L: Ledger>(trial: &mut Trial, name: &str, threads: u64, accounts: Accounts) -> Result<()> {
    let (own, share) = (trial.scale.of(ACCOUNTS / threads), trial.scale.of(TRANSFERS / threads));
    let keys = hex_keys((own * threads).max(HOT_ACCOUNTS), trial.seed);
    let mut random = Chooser::uniform(u64::MAX, trial.seed)?;
    let mut below = |limit: u64| random.next().unwrap_or_default() % limit;
    let transfers = (0..threads * share).map(|number| Transfer {
        accounts: [(); 2].map(|()| match accounts {
            Accounts::Own => (number / share * own + below(own)) as usize,
            Accounts::Hot => below(HOT_ACCOUNTS) as usize,
        }),
        amount: below(2 * MAX_AMOUNT as u64 + 1) as i64 - MAX_AMOUNT,
    });
    let transfers: Vec<_> = transfers.collect();
    let shares: Vec<_> = transfers.chunks(share as usize).collect();

    let dir = trial.dir()?;
    let ledger: L = trial.open(&dir)?;
    for key in &keys {
        ledger.update([key, key], |_: Values| Ok([OPENING_BALANCE.to_le_bytes(); 2]))?;
    }
    let retries = AtomicU64::new(0);
    let nanos = measure::each_in_threads(&shares, |it| transfer(&ledger, &keys, it, &retries))?;
    trial.note(format!("{name}, ns"), nanos);
    if threads > 1 {
        let rate = retries.into_inner() as f64 * 1e3 / transfers.len() as f64;
        trial.note(format!("{name}, retries per 1,000"), rate);
    }
    audit(&ledger, &keys, &transfers)
}

#[inline(never)]
fn transfer(
    ledger: &impl Ledger,
    keys: &[Key],
    transfer: &Transfer,
    retries: &AtomicU64,
) -> Result<()> {
    let mut is_retry = false;
    ledger.update(transfer.accounts.map(|account| &keys[account][..]), |values: Values| {
        if std::mem::replace(&mut is_retry, true) {
            retries.fetch_add(1, Relaxed);
        }
        let [from, to] = balances(values)?;
        Ok([from - transfer.amount, to + transfer.amount].map(i64::to_le_bytes))
    })
}

/// Checks the sum, and then each balance: a transfer that is lost whole keeps the sum.
fn audit(ledger: &impl Ledger, keys: &[Key], transfers: &[Transfer]) -> Result<()> {
    let mut expected = vec![[OPENING_BALANCE; 2]; keys.len()];
    for &Transfer { accounts: [from, to], amount } in transfers {
        expected[from][0] -= amount;
        expected[to][1] += amount;
    }
    let mut found = vec![[0; 2]; keys.len()];
    for (key, found) in keys.iter().zip(&mut found) {
        ledger.update([key, key], |values: Values| {
            *found = balances(values)?;
            Ok(found.map(i64::to_le_bytes))
        })?;
    }
    let sum: i64 = found.as_flattened().iter().sum();
    ensure!(sum == 2 * OPENING_BALANCE * keys.len() as i64, "the accounts have lost their sum");
    ensure!(found == expected, "a transfer was lost, or made twice");
    Ok(())
}

type Values<'a> = [Option<&'a [u8]>; 2];

fn balances(values: Values) -> Result<[i64; 2]> {
    let [first, second] = values.map(|value| Some(i64::from_le_bytes(value?.try_into().ok()?)));
    first.zip(second).map(Into::into).context("an account is missing or wrong")
}
