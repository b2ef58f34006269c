//! A file system in memory that can lose power and fail.
