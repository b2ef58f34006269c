//! Requests to a service, for callers that block: with time limits, retries and counts.

mod requests;
mod retry;
mod runtime;

pub use requests::Client;
pub use runtime::{Pending, start_ahead};
