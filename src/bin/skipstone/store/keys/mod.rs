//! The commands that read and write keys.

mod count;
mod delete;
mod get;
mod put;
mod scan;

pub use count::Count;
pub use delete::Delete;
pub use get::Get;
pub use put::Put;
pub use scan::Scan;
