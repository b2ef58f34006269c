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

mod bench;
mod chooser;
mod comparison;
mod contents;
mod experiment;
mod fixture;
mod io;
mod keys;
mod measure;
mod progress;
mod report;
mod setup;
mod spelling;
mod sweep;
mod theory;
mod trace;
mod ycsb;
mod zipf;

pub use chooser::Chooser;
pub use experiment::Experiment;
pub use io::IoCounts;
pub use keys::{Keys, fill_value, is_value};
pub use measure::{Measurement, measure};
pub use report::Report;
pub use spelling::parse_filter;
pub use sweep::Sweep;
pub use trace::{Operation, Trace};
pub use ycsb::Workload;
