#![doc = include_str!("../README.md")]

mod checkpoint;
mod container;
mod error;
mod folder;
mod index;
mod model;
mod optimizer;
mod probe;
mod run;
mod save;

pub use checkpoint::Checkpoint;
pub use error::{CheckpointError, ErrorKind};
pub use folder::Checkpoints;
pub use run::Run;
