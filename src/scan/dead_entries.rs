//! Takes a scan past deleted and expired entries.

use bytes::Bytes;

use super::cursor::{Direction, Scan};
use super::merge::Merge;
use super::origin::{DeadEntries, Origin};
use crate::base::entry::Time;
use crate::base::error::Result;
use crate::base::key::{End, KeyRange, successor};

/// From this many dead entries in a row, a scan asks whether it can jump the rest.
const STEPS_BEFORE_JUMPING: usize = 2;
/// Fewer dead entries than this are quicker to step over than to remember.
pub const MIN_SPAN_ENTRIES: usize = 10;

/// Moves `merge` on to an entry that is live at `now`, or to the end of the scan's range.
#[inline(never)]
pub fn pass_dead_entries(
    merge: &mut Merge,
    origin: &dyn Origin,
    scan: &Scan,
    now: Time,
) -> Result<()> {
    let mut dead = DeadEntries { steps: 0, span: None, expired_at: 0 };
    let mut span_start = Bytes::new();

    while let Some(entry) = merge.entry()
        && entry.live_value(|| now).is_none()
    {
        dead.steps += 1;
        if let Some(expiry) = entry.expiry() {
            dead.expired_at = dead.expired_at.max(expiry);
        }
        if dead.steps == STEPS_BEFORE_JUMPING {
            span_start = Bytes::copy_from_slice(entry.key);
        }

        if dead.steps >= STEPS_BEFORE_JUMPING
            && let Some(jump) = origin.jump(entry.key, scan.direction)
        {
            dead.expired_at = dead.expired_at.max(jump.expired_at);
            merge.skip_to(jump.to.key())?;
        } else {
            merge.advance()?;
        }
    }

    if dead.steps >= MIN_SPAN_ENTRIES {
        let live_key = merge.entry().map(|entry| entry.key);
        dead.span = Some(range_passed(span_start, live_key, scan));
    }
    if dead.steps > 0 {
        origin.report(dead);
    }
    Ok(())
}

/// The keys from `dead_key` on in the scan's direction, up to `live_key` or else to its end.
fn range_passed(dead_key: Bytes, live_key: Option<&[u8]>, scan: &Scan) -> KeyRange {
    match scan.direction {
        Direction::Forward => {
            let end = match live_key {
                Some(key) => End::Before(Bytes::copy_from_slice(key)),
                None => scan.range.end.clone(),
            };
            KeyRange { start: dead_key, end }
        }
        Direction::Backward => {
            let start = match live_key {
                Some(key) => successor(key),
                None => scan.range.start.clone(),
            };
            KeyRange { start, end: End::Before(successor(&dead_key)) }
        }
    }
}
