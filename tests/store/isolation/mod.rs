//! What snapshots and transactions see and decide while time passes and others write.

mod clock;
mod conditional_writes;
mod expiry;
mod reads;
mod retries;
mod scan_costs;
