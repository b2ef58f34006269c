//! Experiments that count a store's disk reads, and the workloads that they are made of.
//!
//! An [`Experiment`] builds real stores, runs lookups on them and returns a [`Report`]. It is
//! what `skipstone bench` runs.
//!
//! ```
//! use skipstone::lab::Experiment;
//!
//! # let scratch = tempfile::tempdir()?;
//! let report = Experiment::default().keys(5_000).lookups(1_000).bench(&scratch)?;
//! println!("{report}");
//! // One row without a filter, and then one for each kind.
//! let reads = report.numbers("disk_reads");
//! assert!(reads[2] < reads[0] / 20.0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! For an experiment of your own, [`Keys`] and [`fill_value`] make the data, a [`Chooser`] picks
//! what to ask for, and [`measure`] counts what the lookups cost.

// Each part uses only those that are named before it: `data`, `measure`, `report`, `setup`, `store`,
// and then the experiments `bench`, `sweep`, `trace` and `ycsb`.
mod bench;
mod data;
mod measure;
mod report;
mod setup;
mod store;
mod sweep;
mod trace;
mod ycsb;

pub use data::{Chooser, Keys, fill_value, is_value};
pub use measure::{IoCounts, Measurement, measure};
pub use report::Report;
pub use setup::{Experiment, parse_filter};
pub use sweep::Sweep;
pub use trace::{Operation, Trace};
pub use ycsb::Workload;
