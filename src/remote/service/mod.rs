//! Where the objects are kept: in a cloud's object store, or in a directory.

mod address;
mod cloud;
mod directory;
mod ranges;
mod secrets;
mod settings;
mod traits;

pub use address::Address;
pub use cloud::is_archived;
pub use settings::Settings;
pub use traits::{Listed, Service, WriteMode};
