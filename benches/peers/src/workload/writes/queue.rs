//! A queue of constant length, whose deleted entries pile up in front of the first live one.
//!
//! An engine that steps over them all slows down without bound. So each has a time limit, and the
//! stretches that it would not finish stay empty.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::{Contest, Part, on_store};
use crate::data::Pool;
use crate::engine::Store;
use crate::measure::nanos_each;
use crate::trial::Trial;

pub const PART: Part = Part::new(
    "queue",
    "a queue of 10,000: push one, read the first, delete it",
    Contest::everyday(on_store!(run)),
);

const LENGTH: u64 = 10_000;
const VALUE_BYTES: usize = 190;
/// The steps after which a stretch ends. The last one spans several memtables.
const ENDS: [u64; 4] = [2_000, 20_000, 200_000, 1_000_000];
const TIME_LIMIT: Duration = Duration::from_secs(60);

fn run<S: Store>(trial: &mut Trial) -> Result<()> {
    let dir = trial.dir()?;
    let queue = Queue::<S> {
        values: Pool::json(trial.seed)?,
        length: trial.scale.of(LENGTH),
        store: trial.open(&dir)?,
    };
    (0..queue.length).try_for_each(|number| queue.push(number))?;

    let (deadline, mut done, mut paces) = (Instant::now() + TIME_LIMIT, 0, Vec::new());
    for end in ENDS {
        let steps = done..trial.scale.of(end).max(done + 1);
        let foreseen = paces.last().unwrap_or(&0.0) * (steps.end - done) as f64;
        if Instant::now() + Duration::from_nanos(foreseen as u64) > deadline {
            return Ok(());
        }
        let Some(pace) = queue.turn(steps.clone(), deadline)? else { return Ok(()) };
        trial.note(format!("steps {} to {}, µs", done + 1, steps.end), pace / 1e3);
        paces.push(pace);
        done = steps.end;
    }
    trial.note("last stretch ÷ first", paces[ENDS.len() - 1] / paces[0]);
    Ok(())
}

struct Queue<S> {
    store: S,
    values: Pool,
    length: u64,
}

impl<S: Store> Queue<S> {
    fn push(&self, number: u64) -> Result<()> {
        self.store.put(&number.to_be_bytes(), self.values.value(number, VALUE_BYTES))
    }

    /// Nanoseconds for each step, or `None` if the time ran out.
    #[inline(never)]
    fn turn(&self, steps: Range<u64>, deadline: Instant) -> Result<Option<f64>> {
        let start = Instant::now();
        for step in steps.clone() {
            self.push(self.length + step)?;
            let is_right = self.store.pop_first(|key, value| {
                key == step.to_be_bytes() && value == self.values.value(step, VALUE_BYTES)
            })?;
            ensure!(is_right == Some(true), "the queue gave the wrong entry");
            if step % 256 == 0 && Instant::now() > deadline {
                return Ok(None);
            }
        }
        Ok(Some(nanos_each(start.elapsed(), steps.end - steps.start)))
    }
}
