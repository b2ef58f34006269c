//! What a failure means for the store. A shortage passes; anything else leaves its files in
//! doubt, and stops all writes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use parking_lot::Mutex;

use crate::base::error::{Error, Result};
use crate::base::events::event;

/// Whether a store takes writes, from [`Db::health`](crate::Db::health).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Health {
    /// Nothing is wrong.
    Healthy,
    /// Some writes are refused, or upkeep waits, for lack of what [`Error::shortage`] names.
    /// Reads go on, and the store recovers by itself when the shortage ends.
    Short(Error),
    /// All writes are refused, for this reason, until the store is opened again. Reads go on.
    Halted(Error),
}

/// What can be held up by a shortage.
#[derive(Clone, Copy)]
pub enum Work {
    Write,
    Flush,
    Compaction,
    Thread,
}

#[derive(Default)]
pub struct Condition {
    /// The first failure that was no shortage.
    halt: OnceLock<Error>,
    /// For each kind of work, why its last attempt failed.
    shortages: Mutex<[Option<Error>; 4]>,
}

impl Condition {
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.halt
            .get()
            .map_or(Ok(()), |cause| Err(Error::Halted { cause: Box::new(cause.clone()) }))
    }

    /// Runs `attempt`, and takes note of how it ends.
    pub fn attempt<T>(&self, work: Work, attempt: impl FnOnce() -> Result<T>) -> Result<T> {
        self.guard(attempt).inspect(|_| self.clear(work)).map_err(|error| self.fail(work, error))
    }

    /// Halts the store if `work` panics, as a user's filter may.
    pub fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
            let message = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref().copied());
            let error = Error::Panicked { message: message.unwrap_or("with no message").into() };
            self.halt(&error);
            Err(error)
        })
    }

    /// Takes note of a failure, and returns it.
    #[cold]
    pub fn fail(&self, work: Work, error: Error) -> Error {
        match &error {
            _ if error.shortage().is_some() => {
                if self.shortages.lock()[work as usize].replace(error.clone()).is_none() {
                    event!(Warn, "waiting for a shortage to end: {error}");
                }
            }
            Error::Closed
            | Error::Forked
            | Error::KeyspaceDropped { .. }
            | Error::InvalidInput { .. } => {}
            Error::Halted { cause } => self.halt(cause),
            cause => self.halt(cause),
        }
        error
    }

    pub fn clear(&self, work: Work) {
        self.shortages.lock()[work as usize] = None;
    }

    pub fn shortage(&self, work: Work) -> Option<Error> {
        self.shortages.lock()[work as usize].clone()
    }

    pub fn health(&self) -> Health {
        match self.halt.get() {
            Some(cause) => Health::Halted(cause.clone()),
            None => self
                .shortages
                .lock()
                .iter()
                .flatten()
                .next()
                .cloned()
                .map_or(Health::Healthy, Health::Short),
        }
    }

    fn halt(&self, cause: &Error) {
        if self.halt.set(cause.clone()).is_ok() {
            event!(Error, "writes have stopped: {cause}");
        }
    }
}
