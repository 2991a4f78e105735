//! Schedules that are made of other schedules, or of a closure.

mod function;
mod per_epoch;
mod product;
mod restarts;
mod sequence;
mod warmup;

pub use function::*;
pub use per_epoch::*;
pub use product::*;
pub use restarts::*;
pub use sequence::*;
pub use warmup::*;
