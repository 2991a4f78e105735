//! What the benchmarks share.

mod floors;
mod lineup;
mod peer;
mod timing;
mod workload;

pub use floors::{Idle, Stream};
pub use lineup::{Entry, chosen, lineup};
pub use peer::Peer;
pub use timing::{Contender, Timing, race, timed};
pub use workload::{SIZES, Size, Workload};
