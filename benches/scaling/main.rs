//! Whether costs and waits stay in proportion: with many keyspaces, and on a slow disk.
//!
//! `cargo bench --bench scaling [PART]...` runs the parts that are named, or all but `limit`.
//! docs/scaling.md has the method and the figures.

mod keyspaces;
#[cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64"))]
mod slow_disk;
mod waits;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn main() -> Result<()> {
    let mut parts: Vec<_> = std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    if parts.is_empty() {
        parts = ["life", "even", "batches"].map(String::from).into();
    }

    for part in parts {
        println!("\n{part}");
        match part.as_str() {
            "life" => keyspaces::compare_lives(&[1000, 10_000])?,
            "limit" => keyspaces::compare_lives(&[1000, skipstone::MAX_KEYSPACES])?,
            "even" => keyspaces::write_evenly()?,
            #[cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64"))]
            "batches" => slow_disk::load_in_batches()?,
            #[cfg(not(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64")))]
            "batches" => println!("skipped: the slow disk is simulated only on Linux"),
            _ => return Err(format!("{part:?} is none of life, limit, even and batches").into()),
        }
    }
    Ok(())
}
