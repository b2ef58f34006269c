//! What applications do to a store over the years.

use rand::RngExt;

use super::world::{Exit, World};

/// Takes one step of a life. It is given the number of that step, and the count of all steps.
pub type Life = fn(&mut World, u64, u64);

pub const LIVES: [(&str, Life); 18] = [
    ("queue", |world, step, _| queue(world, step, |world, first| world.delete(first))),
    ("queue by ranges", |world, step, _| {
        queue(world, step, |world, first| world.delete_range(first..first + 1))
    }),
    ("queue in transactions", queue_in_transactions),
    ("stack", stack),
    ("time series", time_series),
    ("churn", |world, step, count| churn(world, step, count, 100)),
    ("churn of large values", |world, step, count| {
        if step.is_multiple_of(8) {
            churn(world, step, count / 8, 5000);
        }
    }),
    ("long bursts", long_bursts),
    ("mass deletion", mass_deletion),
    ("large values deleted among small", large_among_small),
    ("rows deleted by range", rows_deleted_by_range),
    ("tiny loads", tiny_loads),
    ("tiny ascending flushes", |world, step, _| trickle(world, step, 100)),
    ("tiny flushes of large values", |world, step, _| {
        if step % 10 == 9 {
            trickle(world, step, 4200);
        }
    }),
    ("short processes", |world, step, count| short_processes(world, step, count, Exit::Closed)),
    ("killed processes", |world, step, count| short_processes(world, step, count, Exit::Killed)),
    ("long-lived snapshots", snapshots),
    ("keyspaces that come and go", keyspaces),
];

/// Now and then, nothing happens for a while.
fn rest(world: &mut World, step: u64, every: u64) {
    if step % every == every - 1 {
        world.assert_idle_bounds();
    }
}

fn queue(world: &mut World, step: u64, take: fn(&mut World, u64)) {
    world.put(step, 100);
    if step >= 500 {
        assert_eq!(world.first(), Some(step - 500));
        take(world, step - 500);
    }
}

fn queue_in_transactions(world: &mut World, step: u64, _: u64) {
    let value = world.value(step, 100);
    let start = world.key(0);
    let first = world.db.transact(|txn| {
        txn.put(world.key(step), &value);
        txn.range(start..).next().transpose()
    });
    if step >= 300 {
        assert_eq!(first.unwrap().unwrap().0, world.key(step - 300)[..]);
        world.delete(step - 300);
    }
}

/// Takes the last key, going backward over all that were taken before.
fn stack(world: &mut World, step: u64, count: u64) {
    if step < count / 2 {
        world.put(step, 100);
        return;
    }

    let pushed = count / 2;
    let popped = step - pushed;
    let last = pushed.checked_sub(popped + 1);
    assert_eq!(world.last(), last);
    if let Some(last) = last {
        world.delete(last);
    }
}

fn time_series(world: &mut World, step: u64, count: u64) {
    world.put_with_ttl(step, 100, count / 400);
    if step % 100 == 99 {
        world.tick();
        assert!(world.first().is_some());
    }
    rest(world, step, count / 3);
}

fn churn(world: &mut World, step: u64, count: u64, value_bytes: usize) {
    let number = world.rng.random_range(0..count / 4);
    if world.rng.random_ratio(1, 5) {
        world.delete(number);
    } else {
        world.put(number, value_bytes);
    }
    rest(world, step + 7, 4000);
}

/// Merges fall behind, and loads and rests come while one is halfway.
fn long_bursts(world: &mut World, step: u64, count: u64) {
    let number = world.rng.random_range(0..1 << 30);
    world.put(number, 200);
    if step.is_multiple_of(count / 7) {
        let first = number % 1000;
        let stride = (1 << 30) / count * 20;
        world.load((0..count / 20).map(|index| first + index * stride));
    }
    rest(world, step, count / 3);
}

/// Writes for half of the life, and then deletes 49 of every 50 keys.
fn mass_deletion(world: &mut World, step: u64, count: u64) {
    let number = |step| crate::filter::scramble(step) >> 30;
    match step.checked_sub(count / 2) {
        None => world.put(number(step), 300),
        Some(earlier) if earlier % 50 > 0 => world.delete(number(earlier)),
        Some(_) => {}
    }
}

fn large_among_small(world: &mut World, step: u64, count: u64) {
    let value_bytes = if step.is_multiple_of(100) { 50_000 } else { 20 };
    world.put(step, value_bytes);
    if step == count - 1 {
        world.assert_idle_bounds();
        for large in (0..count).step_by(100) {
            world.delete(large);
        }
    }
}

fn rows_deleted_by_range(world: &mut World, step: u64, count: u64) {
    if step == 0 {
        world.load((0..count / 2).map(|row| row << 20));
    }
    let row = (world.rng.random_range(0..count / 2) << 20) + 2 + 2 * step;
    world.put(row, 100);
    world.delete_range(row..row + 1);
}

fn tiny_loads(world: &mut World, step: u64, count: u64) {
    if step == 0 {
        world.load(0..count);
    } else if step.is_multiple_of(40) {
        let first = world.rng.random_range(0..count / 2);
        world.load([first, first + count / 2].into_iter());
        world.assert_idle_bounds();
    }
}

/// Ten keys, a flush and a long rest.
fn trickle(world: &mut World, step: u64, value_bytes: usize) {
    world.put(step, value_bytes);
    if step % 10 == 9 {
        world.db.flush().unwrap();
        world.db.wait_idle().unwrap();
    }
}

/// Each overwrites a third of a memtable, and none is ever idle.
fn short_processes(world: &mut World, step: u64, count: u64, exit: Exit) {
    let number = world.rng.random_range(0..count / 8);
    world.put(number, 100);
    if step % 70 == 69 {
        world.restart(exit);
    }
}

fn snapshots(world: &mut World, step: u64, count: u64) {
    let number = world.rng.random_range(0..count / 8);
    world.put(number, 100);
    if step.is_multiple_of(count / 5) {
        world.snapshots.push(world.db.snapshot());
    }
}

fn keyspaces(world: &mut World, step: u64, count: u64) {
    let name = ["a", "b", "c"][world.rng.random_range(0..3)];
    let number = world.rng.random_range(0..count);
    let value_bytes = if name == "c" && step.is_multiple_of(8) { 5000 } else { 100 };
    world.put_in(name, number, value_bytes);

    if step % (count / 4) == count / 8 {
        world.drop_keyspace(name);
    }
}
