//! What the tests share: stores to back up, and services to back them up to.

pub mod bucket;
pub mod s3_server;
pub mod scene;
pub mod service;
pub mod stores;
