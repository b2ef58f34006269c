//! What a store holds after a power cut or a kill.

mod checkpoints;
mod logs;
pub mod manifests;
mod power_cuts;
mod sequences;
mod upgrades;
