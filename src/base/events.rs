//! Messages to the user's logger, which may panic, block, or call back into the store.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};

use log::Level;

/// Like `log::log!`, with the level by name.
macro_rules! event {
    ($level:ident, $($message:tt)+) => {
        if log::Level::$level <= log::max_level() {
            $crate::base::events::emit(log::Level::$level, module_path!(), format!($($message)+));
        }
    };
}
pub(crate) use event;

type Event = (Level, &'static str, String);

// Neither has a destructor, so both work within any other.
thread_local! {
    static DEFERRALS: Cell<usize> = const { Cell::new(0) };
    static DEFERRED: RefCell<ManuallyDrop<Vec<Event>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

pub fn emit(level: Level, target: &'static str, message: String) {
    if DEFERRALS.get() > 0 {
        return DEFERRED.with_borrow_mut(|events| events.push((level, target, message)));
    }
    // The panic hook has reported it, and the work that is being told of is none the worse.
    let _ = catch_unwind(AssertUnwindSafe(|| log::log!(target: target, level, "{message}")));
}

/// Holds this thread's events back until it drops. Whoever takes a lock makes one first.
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
        DEFERRALS.set(DEFERRALS.get() - 1);
        if DEFERRALS.get() == 0 && DEFERRED.with_borrow(|events| !events.is_empty()) {
            let events = DEFERRED.with_borrow_mut(|events| std::mem::take(&mut **events));
            events.into_iter().for_each(|(level, target, message)| emit(level, target, message));
        }
    }
}
