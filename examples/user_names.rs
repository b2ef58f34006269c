//! A registry of user names, where claiming a free name rarely touches the disk.

use skipstone::{Db, Options};

/// Gives `name` to `account` unless it is taken, in any mix of cases, and says whether it did.
fn claim(registry: &Db, name: &str, account: u32) -> skipstone::Result<bool> {
    registry.put_if_absent(name.to_lowercase(), account.to_be_bytes())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = tempfile::tempdir()?;
    // With no cache, every table that a filter does not rule out costs a read.
    let registry = Options::default().cache_bytes(0).open(&dir)?;
    for account in 0..100_000 {
        claim(&registry, &format!("user{account}"), account)?;
    }
    registry.flush()?;

    let mut taken = 0;
    for account in 99_900..110_000 {
        if !claim(&registry, &format!("User{account}"), account)? {
            taken += 1;
        }
    }

    let stats = registry.stats();
    println!("{taken} of 10,100 more names were taken already");
    println!("{} reads made, {} saved by filters", stats.disk_reads, stats.filter_skips);

    registry.close()?;
    Ok(())
}
