//! Tests that run whole stores on a file system that can lose power and fail.
