//! The time by which entries expire.
//!
//! Expiry is no commit, but it changes what readers see, as a writer does. So whoever needs other
//! writers to wait can make it wait too, by holding the store's clock: for a conditional write
//! from its check until it shows, and for a priority lease until that ends.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;

use super::entry::Time;
use super::runtime::process::Process;

/// A user's function that tells the time.
pub type TimeSource = Arc<dyn Fn() -> SystemTime + Send + Sync>;

pub fn micros(duration: Duration) -> u64 {
    duration.as_micros().try_into().unwrap_or(u64::MAX)
}

pub fn system_time() -> Time {
    time_of(SystemTime::now())
}

fn time_of(time: SystemTime) -> Time {
    time.duration_since(UNIX_EPOCH).map_or(0, micros)
}

pub struct Clock {
    /// `None` for the system's.
    source: Option<TimeSource>,
    /// Spares readers the lock while `holds` is empty.
    is_held: AtomicBool,
    holds: Mutex<Holds>,
    purged_through: AtomicU64,
    process: Process,
}

#[derive(Default)]
struct Holds {
    active: Vec<HeldTime>,
    last_ticket: u64,
}

struct HeldTime {
    ticket: u64,
    time: Time,
    /// Until the holder has read the source, `time` holds nobody back. It is the latest that a
    /// reader has been given meanwhile, so that the hold does not begin in anybody's past.
    has_begun: bool,
    deadline: Option<Instant>,
}

impl Holds {
    /// The earliest of `time` and the times that are held.
    fn hold_back(&self, time: Time) -> Time {
        let is_in_force = |held: &&HeldTime| {
            held.has_begun && held.deadline.is_none_or(|deadline| Instant::now() < deadline)
        };
        self.active.iter().filter(is_in_force).map(|held| held.time).fold(time, Time::min)
    }
}

/// The clock goes no further until this drops, or its deadline passes.
pub struct ClockHold<'a> {
    clock: &'a Clock,
    ticket: u64,
    /// No reader has been given a later time than this.
    pub time: Time,
}

impl Clock {
    pub fn new(source: Option<TimeSource>) -> Self {
        Self {
            source,
            is_held: AtomicBool::new(false),
            holds: Mutex::default(),
            purged_through: AtomicU64::new(0),
            process: Process::current(),
        }
    }

    #[inline]
    pub fn now(&self) -> Time {
        let time = self.read_source();
        if self.is_held.load(SeqCst) { self.held_back(time) } else { time }
    }

    /// For background work, which must outlast a user's clock that panics. Nothing expires then.
    pub fn now_or_never(&self) -> Time {
        catch_unwind(AssertUnwindSafe(|| self.now())).unwrap_or(0)
    }

    /// Whether it keeps pace with real time, so that sleeping is a way to wait for it.
    pub fn is_system(&self) -> bool {
        self.source.is_none()
    }

    /// Stops the clock, until `deadline` at the latest.
    pub fn hold(&self, deadline: Option<Instant>) -> ClockHold<'_> {
        let mut holds = self.holds.lock();
        holds.last_ticket += 1;
        let ticket = holds.last_ticket;
        holds.active.push(HeldTime { ticket, time: 0, has_begun: false, deadline });
        self.is_held.store(true, SeqCst);
        drop(holds);

        // The source is the user's code, and so is not read under the lock.
        let mut hold = ClockHold { clock: self, ticket, time: 0 };
        let reading = self.read_source();

        let mut holds = self.holds.lock();
        hold.time = holds.hold_back(reading);
        if let Some(own) = holds.active.iter_mut().find(|held| held.ticket == ticket) {
            hold.time = hold.time.max(own.time);
            own.time = hold.time;
            own.has_begun = true;
        }
        hold
    }

    /// Must be told before compaction drops an entry that expired at `expiry`.
    pub fn note_purged(&self, expiry: Time) {
        if expiry > self.purged_through.load(SeqCst) {
            self.purged_through.fetch_max(expiry, SeqCst);
        }
    }

    /// A reader whose view is the present one cannot tell what was live before this time.
    #[inline]
    pub fn purged_through(&self) -> Time {
        self.purged_through.load(SeqCst)
    }

    #[inline]
    fn read_source(&self) -> Time {
        match &self.source {
            Some(source) => time_of(source()),
            None => system_time(),
        }
    }

    /// What a reader is given, who has read `time` from the source while there are holds.
    #[cold]
    fn held_back(&self, time: Time) -> Time {
        // The holder is not in a forked child, which may have copied the lock while it was held.
        if !self.process.is_current() {
            return time;
        }

        let mut holds = self.holds.lock();
        let time = holds.hold_back(time);
        for beginning in holds.active.iter_mut().filter(|held| !held.has_begun) {
            beginning.time = beginning.time.max(time);
        }
        time
    }
}

impl Drop for ClockHold<'_> {
    fn drop(&mut self) {
        let mut holds = self.clock.holds.lock();
        holds.active.retain(|held| held.ticket != self.ticket);
        self.clock.is_held.store(!holds.active.is_empty(), SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A clock that moves on by a microsecond whenever it is read.
    fn ticking() -> Clock {
        let readings = AtomicU64::new(0);
        let source = move || UNIX_EPOCH + Duration::from_micros(readings.fetch_add(1, SeqCst));
        Clock::new(Some(Arc::new(source)))
    }

    #[test]
    fn it_stands_still_until_the_last_hold_drops() {
        let clock = ticking();
        let before = clock.now();

        let lease = clock.hold(Some(Instant::now() + Duration::from_secs(3600)));
        let held = lease.time;
        assert!(held > before);
        assert_eq!(clock.now(), held);

        let commit = clock.hold(None);
        drop(lease);
        assert_eq!(commit.time, held);
        assert_eq!(clock.now(), held);

        drop(commit);
        assert!(clock.now() > held);
    }

    #[test]
    fn a_hold_begins_no_earlier_than_a_reading_that_overtook_it() {
        static CLOCK: std::sync::OnceLock<Clock> = std::sync::OnceLock::new();
        static SEEN: AtomicU64 = AtomicU64::new(0);

        let readings = AtomicU64::new(1);
        let source = move || {
            let reading = readings.fetch_add(1, SeqCst);
            if reading == 1 {
                SEEN.store(CLOCK.get().unwrap().now(), SeqCst);
            }
            UNIX_EPOCH + Duration::from_micros(reading)
        };
        let clock = CLOCK.get_or_init(|| Clock::new(Some(Arc::new(source))));

        let hold = clock.hold(None);
        assert_eq!(SEEN.load(SeqCst), 2);
        assert_eq!(hold.time, 2);
        assert_eq!(clock.now(), 2);
    }

    #[test]
    fn a_hold_ends_at_its_deadline() {
        let clock = ticking();
        let lapsed = clock.hold(Some(Instant::now()));

        assert!(clock.now() > lapsed.time);
        assert!(clock.hold(None).time > lapsed.time);
    }
}
