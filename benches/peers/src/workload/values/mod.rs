//! Parts that measure large values.

pub mod huge;
pub mod large;
pub mod sizes;
