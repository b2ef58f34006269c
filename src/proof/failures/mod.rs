//! Calls that fail, resources that run short, and files that are damaged.

mod damage;
mod directories;
pub mod faults;
mod repairs;
mod shortages;
