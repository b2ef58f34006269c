//! What reads and background work cost, by counts.

mod read_counts;
mod scheduling;
