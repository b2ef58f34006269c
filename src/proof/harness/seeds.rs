//! How many seeds are run, and how long each case is.

use rand::SeedableRng;
use rand::rngs::StdRng;

pub fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().expect("a number"))
}

/// Chooses between the size for a plain `cargo test` and that for CI and the soak.
pub fn quick_or_full<T>(quick: T, full: T) -> T {
    if setting("SKIPSTONE_SOAK").is_some() { full } else { quick }
}

/// How far apart the calls or bytes are that a sweep tries.
pub fn stride() -> usize {
    quick_or_full(5, 1)
}

/// Prints its seed if it is dropped by a panic.
struct RunningSeed(u64);

impl Drop for RunningSeed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("to repeat this failure, add SKIPSTONE_SEED={}", self.0);
        }
    }
}

fn seeds(ci_seeds: u64) -> std::ops::Range<u64> {
    if let Some(seed) = setting("SKIPSTONE_SEED") {
        return seed..seed + 1;
    }
    match setting("SKIPSTONE_SOAK") {
        Some(times) => 0..times * ci_seeds,
        None => 0..ci_seeds.div_ceil(3),
    }
}

/// Runs `case` for each seed, and prints the sum of the counts that it returns.
pub fn for_each_seed(ci_seeds: u64, counted: &str, case: impl Fn(&mut StdRng) -> usize) {
    let mut total = 0;
    for seed in seeds(ci_seeds) {
        let _running = RunningSeed(seed);
        total += case(&mut StdRng::seed_from_u64(seed));
    }
    println!("{total} {counted}");
}
