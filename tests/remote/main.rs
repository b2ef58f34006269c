//! Backups in object stores, and reading them in place.

mod backups;
mod check;
#[cfg(feature = "cli")]
mod commands;
mod damage;
mod faults;
mod in_place;
mod local_reads;
mod services;
mod support;
mod writers;
