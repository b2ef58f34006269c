//! Workloads, and experiments that measure a store.
