#![doc = include_str!("../README.md")]

mod copy;
mod mode;
mod optimizer;
mod statistics;

pub use copy::{detached, detached_unless_tied};
pub use mode::{in_mode_of, is_trainable};
pub use optimizer::with_state_of;
pub use statistics::{Statistics, settle};
