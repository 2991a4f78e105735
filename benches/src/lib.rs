//! What the benchmarks share.

mod python;
mod timing;
mod workload;

pub use python::Python;
pub use timing::{Contender, Timing, race, timed};
pub use workload::{SIZES, Size, Workload};
