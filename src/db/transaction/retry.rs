//! Running a transaction until it commits.

use std::thread;
use std::time::{Duration, Instant};

use super::handle::Transaction;
use crate::base::error::{Error, Result};
use crate::db::store::Db;

/// After so many conflicts, a transaction gets the store to itself.
const OPTIMISTIC_ATTEMPTS: u32 = 4;
/// One that conflicts so often with the store to itself is its own rival.
const MAX_ATTEMPTS: u32 = 16;
/// Rivals that try again at once mostly meet again. After a pause, each has a run of its own.
const FIRST_BACKOFF: Duration = Duration::from_micros(50);
/// What a lease allows beyond the time that the work takes. It doubles with each attempt.
const FIRST_MARGIN: Duration = Duration::from_millis(5);
const MAX_MARGIN: Duration = Duration::from_millis(200);

impl Db {
    /// Runs `work` in a transaction and commits it, again and again until there is no conflict.
    /// An error from `work` ends that, and nothing is written. `work` should be quick, and must be
    /// safe to repeat. Call [`sync`](Self::sync) afterwards to make the commit durable.
    ///
    /// It cannot starve. From the fifth attempt on, other threads' writes wait for it, and so does
    /// expiry. Each such attempt holds them up for twice as long as `work` takes, plus 5 to 200 ms,
    /// at most.
    ///
    /// It always ends. If `work` itself changes what it has read, through the store and not
    /// through the transaction, the sixteenth attempt fails with [`Error::SelfConflict`].
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// let visits = db.transact(|txn| {
    ///     let visits = txn.get("visits")?.map_or(0, |count| count[0]) + 1;
    ///     txn.put("visits", [visits]);
    ///     Ok::<_, skipstone::Error>(visits)
    /// })?;
    /// assert_eq!(visits, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn transact<T, E: From<Error>>(
        &self,
        mut work: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut work_time = Duration::ZERO;

        for attempt in 0..OPTIMISTIC_ATTEMPTS {
            // Most transactions commit at once, and are spared the clock.
            let mut started = None;
            if attempt > 0 {
                thread::sleep(FIRST_BACKOFF * (1 << (attempt - 1)));
                started = Some(Instant::now());
            }

            let mut transaction = self.begin();
            let value = work(&mut transaction)?;
            if let Some(started) = started {
                work_time = work_time.max(started.elapsed());
            }
            if commit_unless_beaten(transaction)? {
                return Ok(value);
            }
        }

        let mut margin = FIRST_MARGIN;
        for _ in OPTIMISTIC_ATTEMPTS..MAX_ATTEMPTS {
            let lease = self.engine().take_lease(2 * work_time + margin)?;

            let mut transaction = self.begin();
            let value = work(&mut transaction)?;
            if commit_unless_beaten(transaction)? {
                return Ok(value);
            }

            // Only the time beyond the lease is surely work. Until then, `work` may have been
            // waiting for a writer that the lease held up.
            work_time += lease.overrun();
            margin = MAX_MARGIN.min(2 * margin);
        }
        Err(Error::SelfConflict { attempts: MAX_ATTEMPTS }.into())
    }
}

/// Says whether the transaction was committed. If not, another attempt may succeed.
fn commit_unless_beaten(transaction: Transaction) -> Result<bool> {
    match transaction.commit() {
        Ok(()) => Ok(true),
        Err(Error::Conflict | Error::TransactionTooOld) => Ok(false),
        Err(error) => Err(error),
    }
}
