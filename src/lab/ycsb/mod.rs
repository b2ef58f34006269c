//! The core workloads of the Yahoo! Cloud Serving Benchmark, with and without filters.

mod client;
mod records;
mod results;
mod runner;
mod workload;

pub use workload::Workload;
