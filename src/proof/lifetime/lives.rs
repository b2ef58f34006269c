//! What applications do to a store over the years.

use rand::RngExt;

use super::world::World;

/// Takes turn number so-and-so, of so many.
pub type Life = fn(&mut World, u64, u64);

pub const LIVES: [(&str, Life); 18] = [
    ("queue", |world, turn, _| queue(world, turn, |world, first| world.delete(first))),
    ("queue by ranges", |world, turn, _| {
        queue(world, turn, |world, first| world.delete_range(first..first + 1))
    }),
    ("queue in transactions", queue_in_transactions),
    ("stack", stack),
    ("time series", time_series),
    ("churn", |world, turn, count| churn(world, turn, count, 100)),
    ("churn of large values", |world, turn, count| {
        _ = (turn.is_multiple_of(8)).then(|| churn(world, turn, count / 8, 5000))
    }),
    ("long bursts", long_bursts),
    ("mass deletion", mass_deletion),
    ("large values deleted among small", large_among_small),
    ("rows deleted by range", rows_deleted_by_range),
    ("tiny loads", tiny_loads),
    ("tiny ascending flushes", |world, turn, _| trickle(world, turn, 100)),
    ("tiny flushes of large values", |world, turn, _| {
        _ = (turn % 10 == 9).then(|| trickle(world, turn, 4200))
    }),
    ("short processes", |world, turn, count| short_processes(world, turn, count, false)),
    ("killed processes", |world, turn, count| short_processes(world, turn, count, true)),
    ("long-lived snapshots", snapshots),
    ("keyspaces that come and go", keyspaces),
];

/// Now and then, nothing happens for a while.
fn rest(world: &mut World, turn: u64, every: u64) {
    if turn % every == every - 1 {
        world.assert_idle_bounds();
    }
}

fn queue(world: &mut World, turn: u64, take: fn(&mut World, u64)) {
    world.put(("", turn), 100, None);
    if turn >= 500 {
        assert_eq!(world.end(false), Some(turn - 500));
        take(world, turn - 500);
    }
}

fn queue_in_transactions(world: &mut World, turn: u64, _: u64) {
    let (value, db, start) = (world.value(("", turn), 100, None), world.db.clone(), world.key(0));
    let first = db.transact(|txn| {
        txn.put(world.key(turn), &value);
        txn.range(start..).next().transpose()
    });
    if turn >= 300 {
        assert_eq!(first.unwrap().unwrap().0, world.key(turn - 300)[..]);
        world.delete(turn - 300);
    }
}

/// Takes the last key, going backward over all that were taken before.
fn stack(world: &mut World, turn: u64, count: u64) {
    if turn < count / 2 {
        return world.put(("", turn), 100, None);
    }
    let last = (count / 2).checked_sub(1 + turn - count / 2);
    assert_eq!(world.end(true), last);
    last.into_iter().for_each(|last| world.delete(last));
}

fn time_series(world: &mut World, turn: u64, count: u64) {
    world.put(("", turn), 100, Some(count / 400));
    if turn % 100 == 99 {
        world.tick();
        assert!(world.end(false).is_some());
    }
    rest(world, turn, count / 3);
}

fn churn(world: &mut World, turn: u64, count: u64, value_bytes: usize) {
    let number = world.rng.random_range(0..count / 4);
    match world.rng.random_ratio(1, 5) {
        true => world.delete(number),
        false => world.put(("", number), value_bytes, None),
    }
    rest(world, turn + 7, 4000);
}

/// Merges fall behind, and loads and rests come while one is halfway.
fn long_bursts(world: &mut World, turn: u64, count: u64) {
    let number = world.rng.random_range(0..1 << 30);
    world.put(("", number), 200, None);
    if turn.is_multiple_of(count / 7) {
        world.load((0..count / 20).map(|step| number % 1000 + step * ((1 << 30) / count * 20)));
    }
    rest(world, turn, count / 3);
}

fn mass_deletion(world: &mut World, turn: u64, count: u64) {
    let number = |turn| crate::filter::scramble(turn) >> 30;
    match turn.checked_sub(count / 2) {
        None => world.put(("", number(turn)), 300, None),
        Some(earlier) if earlier % 50 > 0 => world.delete(number(earlier)),
        Some(_) => {}
    }
}

fn large_among_small(world: &mut World, turn: u64, count: u64) {
    world.put(("", turn), if turn.is_multiple_of(100) { 50_000 } else { 20 }, None);
    if turn == count - 1 {
        world.assert_idle_bounds();
        (0..count).step_by(100).for_each(|large| world.delete(large));
    }
}

fn rows_deleted_by_range(world: &mut World, turn: u64, count: u64) {
    if turn == 0 {
        world.load((0..count / 2).map(|row| row << 20));
    }
    let row = (world.rng.random_range(0..count / 2) << 20) + 2 + 2 * turn;
    world.put(("", row), 100, None);
    world.delete_range(row..row + 1);
}

fn tiny_loads(world: &mut World, turn: u64, count: u64) {
    if turn == 0 {
        world.load(0..count);
    } else if turn.is_multiple_of(40) {
        let first = world.rng.random_range(0..count / 2);
        world.load([first, first + count / 2].into_iter());
        world.assert_idle_bounds();
    }
}

/// Ten keys, a flush and a long rest.
fn trickle(world: &mut World, turn: u64, value_bytes: usize) {
    world.put(("", turn), value_bytes, None);
    if turn % 10 == 9 {
        world.db.flush().and_then(|()| world.db.wait_idle()).unwrap();
    }
}

/// Each overwrites a third of a memtable, and none is ever idle.
fn short_processes(world: &mut World, turn: u64, count: u64, is_killed: bool) {
    let number = world.rng.random_range(0..count / 8);
    world.put(("", number), 100, None);
    if turn % 70 == 69 {
        world.restart(is_killed);
    }
}

fn snapshots(world: &mut World, turn: u64, count: u64) {
    let number = world.rng.random_range(0..count / 8);
    world.put(("", number), 100, None);
    if turn.is_multiple_of(count / 5) {
        world.snapshots.push(world.db.snapshot());
    }
}

fn keyspaces(world: &mut World, turn: u64, count: u64) {
    let (name, number) =
        (["a", "b", "c"][world.rng.random_range(0..3)], world.rng.random_range(0..count));
    world.put((name, number), if name == "c" && turn.is_multiple_of(8) { 5000 } else { 100 }, None);
    if turn % (count / 4) == count / 8 {
        world.drop_keyspace(name);
    }
}
