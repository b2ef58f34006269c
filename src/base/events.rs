//! Messages to the user's logger, which may panic, block, or call back into the store.
//!
//! Invariant: the logger never runs on a thread that holds one of the store's locks. A lock under
//! which something may be logged is a [`QuietMutex`], whose guard holds the messages back.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::panic::{AssertUnwindSafe, catch_unwind};

use log::Level;
use parking_lot::{Mutex, MutexGuard};

/// Like `log::log!`, with the level by name.
macro_rules! event {
    ($level:ident, $($message:tt)+) => {
        if log::Level::$level <= log::max_level() {
            $crate::base::events::emit(log::Level::$level, module_path!(), format!($($message)+));
        }
    };
}
pub(crate) use event;

struct Event {
    level: Level,
    target: &'static str,
    message: String,
}

// Neither has a destructor, so both work within any other.
thread_local! {
    static DEFERRALS: Cell<usize> = const { Cell::new(0) };
    static DEFERRED: RefCell<ManuallyDrop<Vec<Event>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

pub fn emit(level: Level, target: &'static str, message: String) {
    if DEFERRALS.get() > 0 {
        DEFERRED.with_borrow_mut(|events| events.push(Event { level, target, message }));
        return;
    }

    // The panic hook has reported it, and the work that is being told of is none the worse.
    let _ = catch_unwind(AssertUnwindSafe(|| log::log!(target: target, level, "{message}")));
}

#[cold]
fn emit_deferred() {
    let events = DEFERRED.with_borrow_mut(|events| std::mem::take(&mut **events));
    for event in events {
        emit(event.level, event.target, event.message);
    }
}

/// Holds this thread's events back until it drops.
pub struct Deferral(PhantomData<*const ()>);

impl Deferral {
    #[inline]
    pub fn begin() -> Self {
        DEFERRALS.set(DEFERRALS.get() + 1);
        Self(PhantomData)
    }
}

impl Drop for Deferral {
    #[inline]
    fn drop(&mut self) {
        let remaining = DEFERRALS.get() - 1;
        DEFERRALS.set(remaining);

        if remaining == 0 && DEFERRED.with_borrow(|events| !events.is_empty()) {
            emit_deferred();
        }
    }
}

/// A mutex whose holder's events wait until it is unlocked.
#[derive(Default)]
pub struct QuietMutex<T>(Mutex<T>);

pub struct QuietGuard<'a, T> {
    guard: MutexGuard<'a, T>,
    /// Last, so that the logger runs after the lock is released.
    _deferral: Deferral,
}

impl<T> QuietMutex<T> {
    pub fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }

    #[inline]
    pub fn lock(&self) -> QuietGuard<'_, T> {
        QuietGuard { guard: self.0.lock(), _deferral: Deferral::begin() }
    }

    #[inline]
    pub fn try_lock(&self) -> Option<QuietGuard<'_, T>> {
        let guard = self.0.try_lock()?;
        Some(QuietGuard { guard, _deferral: Deferral::begin() })
    }
}

impl<T> Deref for QuietGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.guard
    }
}

impl<T> DerefMut for QuietGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.guard
    }
}
