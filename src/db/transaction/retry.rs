//! Running a transaction until it commits.

use std::time::{Duration, Instant};

use super::handle::Transaction;
use crate::base::error::{Error, Result};
use crate::db::store::Db;

/// After so many conflicts, a transaction gets the store to itself.
const OPTIMISTIC_ATTEMPTS: u32 = 4;
/// Rivals that try again at once mostly meet again. After a pause, each has a run of its own.
const BACKOFF: Duration = Duration::from_micros(25);
const MIN_LEASE: Duration = Duration::from_millis(5);

impl Db {
    /// Runs `work` in a transaction and commits it, again and again until there is no conflict.
    /// An error from `work` ends that, and nothing is written.
    ///
    /// It cannot starve. It pauses for up to 200 µs after a conflict. From its fifth attempt on,
    /// other threads' writes wait for it, for twice
    /// as long as an earlier attempt took and for longer each time. So `work` should be quick, and
    /// must be safe to repeat. Call [`sync`](Self::sync) afterwards to make the commit durable.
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
        let (mut conflicts, mut longest) = (0u32, Duration::ZERO);
        loop {
            let turns = conflicts.checked_sub(OPTIMISTIC_ATTEMPTS);
            let turn = turns
                .map(|turns| self.engine().take_turn((MIN_LEASE + 2 * longest) * (turns + 1)))
                .transpose()?;
            // A first attempt is spared the clock. One under a turn may be waiting for it to end.
            let start = (conflicts > 0 && turn.is_none()).then(Instant::now);
            let mut transaction = self.begin();
            let value = work(&mut transaction)?;
            match transaction.commit() {
                Err(Error::Conflict | Error::TransactionTooOld) => conflicts += 1,
                committed => return committed.map(|()| value).map_err(E::from),
            }
            longest = start.map_or(longest, |start| longest.max(start.elapsed()));
            if conflicts < OPTIMISTIC_ATTEMPTS {
                std::thread::sleep(BACKOFF * (1 << conflicts));
            }
        }
    }
}
