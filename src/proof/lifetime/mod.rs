//! The bounds of `DESIGN.md`, over whole lives. It counts work and not time, and compares a life
//! of n operations with one of 10n.
//!
//! The stores have no threads. Each life is lived in two ways: with the scheduler asked every few
//! writes, as a store's threads would ask it, and with only the work that writes force on the
//! store between two idle spells. That is the worst case of a busy store.

mod lives;
mod resumed;
mod world;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::engine::WriteRate;
use crate::proof::failures::faults::Context;
use crate::proof::harness::{for_each_seed, quick_or_full, setting};
use lives::{LIVES, Life};
use world::World;

/// How much more each byte may cost in a life that is ten times as long: about one more level.
const MOST_GROWTH: f64 = 12.0;
const MOST_WRITTEN_PER_BYTE: f64 = 50.0;

/// What a store's threads would get done between its writes.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Threads {
    KeepUp,
    Starved,
}

struct Costs {
    written_per_byte: f64,
    /// The dead entries that scans passed, for each operation.
    dead_entries_passed: f64,
}

/// Runs `lives` one after another, for so many operations in all.
fn live(lives: &[(&str, Life)], operations: u64, seed: u64, threads: Threads) -> Costs {
    let mut world = World::new(StdRng::seed_from_u64(seed));
    let count = operations / lives.len() as u64;
    for (name, life) in lives {
        let _context = Context(format!("{name}, of {operations} operations"));
        world.move_on();
        for step in 0..count {
            life(&mut world, step, count);
            if step % 64 == 0 {
                world.assert_busy_bounds();
                if threads == Threads::KeepUp {
                    world.db.engine().maintain(WriteRate::Burst).unwrap();
                }
            }
        }
        world.assert_idle_bounds();
    }

    Costs {
        written_per_byte: world.written_per_byte(),
        dead_entries_passed: world.dead_entries_passed() as f64 / operations as f64,
    }
}

fn assert_scales(lives: &[(&str, Life)], seed: u64, threads: Threads) {
    let operations = 2000 * setting("SKIPSTONE_SOAK").unwrap_or(1).min(5);
    let short = live(lives, operations, seed, threads);
    let long = live(lives, 10 * operations, seed, threads);

    let names: Vec<_> = lives.iter().map(|(name, _)| *name).collect();
    let costs = format!(
        "{names:?}, {threads:?}: {:.1} and {:.1} bytes written per byte, \
         {:.1} and {:.1} dead entries passed",
        short.written_per_byte,
        long.written_per_byte,
        short.dead_entries_passed,
        long.dead_entries_passed,
    );
    println!("{costs}");

    let most_written = (short.written_per_byte + MOST_GROWTH).min(MOST_WRITTEN_PER_BYTE);
    assert!(long.written_per_byte <= most_written, "{costs}");
    assert!(long.dead_entries_passed <= 1.5 * short.dead_entries_passed + 2.0, "{costs}");
}

/// Tries each life, or in a plain `cargo test` every sixth from `first` on.
fn assert_each_life_scales(threads: Threads, first: usize) {
    let mut broken = Vec::new();
    for &life in LIVES.iter().skip(quick_or_full(first, 0)).step_by(quick_or_full(6, 1)) {
        if std::panic::catch_unwind(|| assert_scales(&[life], 0, threads)).is_err() {
            broken.push(life.0);
        }
    }
    assert!(broken.is_empty(), "broken promise: {broken:?}");
}

#[test]
fn each_life_keeps_its_bounds_with_no_time_for_background_work() {
    assert_each_life_scales(Threads::Starved, 0);
}

#[test]
fn each_life_keeps_its_bounds_while_the_scheduler_keeps_up() {
    assert_each_life_scales(Threads::KeepUp, 3);
}

#[test]
fn any_mix_of_lives_keeps_its_bounds() {
    for_each_seed(2, "mixed lives", |rng| {
        let lives: Vec<_> = (0..4).map(|_| *LIVES.choose(rng).unwrap()).collect();
        let seed = rng.random();
        let threads = *[Threads::KeepUp, Threads::Starved].choose(rng).unwrap();
        assert_scales(&lives, seed, threads);
        1
    });
}
