//! A queue of constant length, whose deleted entries pile up in front of the first live one.
//!
//! An engine that steps over them all slows down without bound. So each has a time limit, and the
//! stretches that it would not finish stay empty.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::data::Pool;
use crate::engine::Store;
use crate::measure::nanos_each;
use crate::trial::Trial;
use crate::workload::part::{Contest, Part, on_store};

pub const PART: Part = Part::new(
    "queue",
    "a queue of 10,000: push one, read the first, delete it",
    Contest::everyday(on_store!(run)),
);

const LENGTH: u64 = 10_000;
const VALUE_BYTES: usize = 190;
/// The steps after which a stretch ends. The last one spans several memtables.
const STRETCH_ENDS: [u64; 4] = [2_000, 20_000, 200_000, 1_000_000];
const TIME_LIMIT: Duration = Duration::from_secs(60);
const STEPS_PER_CLOCK_CHECK: u64 = 256;

fn run<S: Store>(trial: &mut Trial) -> Result<()> {
    let dir = trial.dir()?;
    let queue = Queue::<S> {
        values: Pool::json(trial.seed)?,
        length: trial.scale.of(LENGTH),
        store: trial.open(&dir)?,
    };
    for number in 0..queue.length {
        queue.push(number)?;
    }

    let deadline = Instant::now() + TIME_LIMIT;
    let mut done = 0;
    let mut nanos_per_step: Vec<f64> = Vec::new();
    for scaled_end in STRETCH_ENDS.map(|end| trial.scale.of(end)) {
        let end = scaled_end.max(done + 1);

        // A stretch is not begun if it would overrun even at the speed of the last.
        let expected_nanos = nanos_per_step.last().unwrap_or(&0.0) * (end - done) as f64;
        if Instant::now() + Duration::from_nanos(expected_nanos as u64) > deadline {
            return Ok(());
        }

        let Some(nanos) = queue.time_steps(done..end, deadline)? else { return Ok(()) };
        trial.note(format!("steps {} to {end}, µs", done + 1), nanos / 1e3);
        nanos_per_step.push(nanos);
        done = end;
    }

    let slowdown = nanos_per_step[STRETCH_ENDS.len() - 1] / nanos_per_step[0];
    trial.note("last stretch ÷ first", slowdown);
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
    fn time_steps(&self, steps: Range<u64>, deadline: Instant) -> Result<Option<f64>> {
        let start = Instant::now();
        for step in steps.clone() {
            self.push(self.length + step)?;
            let is_right = self.store.pop_first(|key, value| {
                key == step.to_be_bytes() && value == self.values.value(step, VALUE_BYTES)
            })?;
            ensure!(is_right == Some(true), "the queue gave the wrong entry");

            if step % STEPS_PER_CLOCK_CHECK == 0 && Instant::now() > deadline {
                return Ok(None);
            }
        }
        Ok(Some(nanos_each(start.elapsed(), steps.end - steps.start)))
    }
}
