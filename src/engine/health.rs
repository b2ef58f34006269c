//! Whether a store takes writes, and what a failure means for that. A shortage passes. Anything
//! else leaves the store's files in doubt, and stops all writes.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::Mutex;

use crate::base::error::{Error, Result};
use crate::base::events::event;
use crate::base::runtime::process::Process;

/// Whether a store takes writes, from [`Db::health`](crate::Db::health).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Health {
    /// Nothing is wrong.
    Healthy,
    /// Some writes are refused, or background work waits, for lack of what [`Error::shortage`]
    /// names. Reads go on, and the store recovers by itself when the shortage ends.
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

const KINDS_OF_WORK: usize = 4;

pub struct HealthMonitor {
    is_read_only: bool,
    /// The one that opened the store.
    process: Process,
    is_closed: AtomicBool,
    /// The first failure that was no shortage.
    halt: OnceLock<Error>,
    /// For each kind of work, why its last attempt failed.
    shortages: Mutex<[Option<Error>; KINDS_OF_WORK]>,
}

impl HealthMonitor {
    pub fn new(is_read_only: bool) -> Self {
        Self {
            is_read_only,
            process: Process::current(),
            is_closed: AtomicBool::new(false),
            halt: OnceLock::new(),
            shortages: Mutex::default(),
        }
    }

    pub fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    #[inline]
    pub fn is_forked(&self) -> bool {
        !self.process.is_current()
    }

    pub fn note_closed(&self) {
        self.is_closed.store(true, SeqCst);
    }

    /// Fails if this handle takes no writes, now or later. It takes no lock.
    #[inline]
    pub fn check_writable(&self) -> Result<()> {
        if self.is_read_only {
            return Err(Error::ReadOnly);
        }
        if self.is_forked() {
            return Err(Error::Forked);
        }
        if self.is_closed.load(SeqCst) {
            return Err(Error::Closed);
        }
        self.check_not_halted()
    }

    #[inline]
    pub fn check_not_halted(&self) -> Result<()> {
        match self.halt.get() {
            Some(cause) => Err(Error::Halted { cause: Box::new(cause.clone()) }),
            None => Ok(()),
        }
    }

    /// Runs `attempt`, and takes note of how it ends.
    pub fn attempt<T>(&self, work: Work, attempt: impl FnOnce() -> Result<T>) -> Result<T> {
        let value = self.halt_on_panic(attempt).map_err(|error| self.fail(work, error))?;
        self.clear(work);
        Ok(value)
    }

    /// Halts the store if `work` panics, as a user's filter may.
    pub fn halt_on_panic<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
            let error = Error::Panicked { message: message_of(&*panic).into() };
            self.halt(&error);
            Err(error)
        })
    }

    /// Takes note of a failure, and returns it.
    #[cold]
    pub fn fail(&self, work: Work, error: Error) -> Error {
        if error.shortage().is_some() {
            let earlier = self.shortages.lock()[work as usize].replace(error.clone());
            if earlier.is_none() {
                event!(Warn, "waiting for a shortage to end: {error}");
            }
            return error;
        }

        match &error {
            // These refuse a call before it has changed anything.
            Error::Closed
            | Error::Forked
            | Error::KeyspaceDropped { .. }
            | Error::InvalidInput { .. } => {}
            Error::Halted { cause } => self.halt(cause),
            cause => self.halt(cause),
        }
        error
    }

    /// Notes that the shortage which held up this `work` is over.
    pub fn clear(&self, work: Work) {
        self.shortages.lock()[work as usize] = None;
    }

    pub fn shortage(&self, work: Work) -> Option<Error> {
        self.shortages.lock()[work as usize].clone()
    }

    pub fn health(&self) -> Health {
        if let Some(cause) = self.halt.get() {
            return Health::Halted(cause.clone());
        }
        match self.shortages.lock().iter().flatten().next() {
            Some(shortage) => Health::Short(shortage.clone()),
            None => Health::Healthy,
        }
    }

    fn halt(&self, cause: &Error) {
        if self.halt.set(cause.clone()).is_ok() {
            event!(Error, "writes have stopped: {cause}");
        }
    }
}

fn message_of(panic: &(dyn Any + Send)) -> &str {
    if let Some(formatted) = panic.downcast_ref::<String>() {
        return formatted;
    }
    panic.downcast_ref::<&str>().copied().unwrap_or("with no message")
}

/// For work that can be left for later: says whether it was done, or a shortage prevented it.
pub fn unless_short(outcome: Result<()>) -> Result<bool> {
    match outcome {
        Ok(()) => Ok(true),
        Err(error) if error.shortage().is_some() => Ok(false),
        Err(error) => Err(error),
    }
}
