//! The bounds of `DESIGN.md`, over whole lives. It counts work and not time, and compares a life
//! of n operations with one of 10n.
//!
//! The stores have no threads, so between two idle spells they do only the upkeep that writes
//! force on them. That is the worst case of a busy store.

mod lives;
mod resumed;
mod world;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::faults::Context;
use super::{for_each_seed, quick_or_full, setting};
use lives::{LIVES, Life};
use world::World;

/// How much more each byte may cost in a life that is ten times as long: about one more level.
const MOST_GROWTH: f64 = 12.0;
const MOST_WRITTEN_PER_BYTE: f64 = 50.0;

/// Lives each of `lives` in turn, for so many operations in all, and returns the costs.
fn live(lives: &[(&str, Life)], operations: u64, seed: u64) -> [f64; 2] {
    let mut world = World::new(StdRng::seed_from_u64(seed));
    for (name, life) in lives {
        let (_context, count) = (
            Context(format!("{name}, of {operations} operations")),
            operations / lives.len() as u64,
        );
        world.move_on();
        for turn in 0..count {
            life(&mut world, turn, count);
            if turn % 64 == 0 {
                world.assert_busy_bounds();
            }
        }
        world.assert_idle_bounds();
    }
    [world.written_per_byte(), world.dead_entries_passed() as f64 / operations as f64]
}

fn assert_scales(lives: &[(&str, Life)], seed: u64) {
    let operations = 2000 * setting("SKIPSTONE_SOAK").unwrap_or(1).min(5);
    let ([written, passed], [later_written, later_passed]) =
        (live(lives, operations, seed), live(lives, 10 * operations, seed));
    let names: Vec<_> = lives.iter().map(|(name, _)| *name).collect();
    let costs = format!(
        "{names:?}: {written:.1} and {later_written:.1} bytes written per byte, {passed:.1} and {later_passed:.1} dead entries passed"
    );
    println!("{costs}");
    assert!(later_written <= (written + MOST_GROWTH).min(MOST_WRITTEN_PER_BYTE), "{costs}");
    assert!(later_passed <= 1.5 * passed + 2.0, "{costs}");
}

#[test]
fn each_life_keeps_its_bounds() {
    let broken: Vec<_> = LIVES
        .iter()
        .step_by(quick_or_full(3, 1))
        .filter(|&&life| std::panic::catch_unwind(|| assert_scales(&[life], 0)).is_err())
        .map(|life| life.0)
        .collect();
    assert!(broken.is_empty(), "broken promise: {broken:?}");
}

#[test]
fn any_mix_of_lives_keeps_its_bounds() {
    for_each_seed(2, "mixed lives", |rng| {
        let lives: Vec<_> = (0..4).map(|_| *LIVES.choose(rng).unwrap()).collect();
        assert_scales(&lives, rng.random());
        1
    });
}
