//! What the benchmarks share.

mod chart;
mod floors;
#[cfg(feature = "ndarray")]
mod lineup;
mod models;
mod peer;
mod timing;
mod workload;

pub use chart::{Bars, chart};
pub use floors::{Idle, Stream};
#[cfg(feature = "ndarray")]
pub use lineup::{Entry, chosen, lineup};
pub use models::{Mlp, Network, ResNet, Transformer};
pub use peer::Peer;
pub use timing::{Contender, Timing, race, timed};
pub use workload::{SIZES, Size, Workload};
