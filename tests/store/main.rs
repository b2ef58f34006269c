//! The store, as a program that embeds it sees it. One binary, so that it is linked once.

mod filters;
mod golden;
mod golden_v2;
mod hazards;
mod history;
mod isolation;
mod operations;
mod resources;
mod support;
mod tables;
mod transactions;

use filters::custom as custom_filters;
use support::child;
use support::counters::{CountEntries, growth, reads, wasted_reads};
use support::data::{absent_key, key, noise};
use support::stores::{assert_holds, bare, copy_as_killed, disk_bytes, fill, settle, wait_until};
