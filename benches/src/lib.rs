//! What the benchmarks share.

mod chart;
mod floors;
mod lineup;
mod models;
mod peer;
mod timing;
mod workload;

pub use chart::{Bars, chart};
pub use floors::{Idle, Stream};
pub use lineup::{Entry, chosen, lineup};
pub use models::{Mlp, Network, ResNet, Transformer};
pub use peer::Peer;
pub use timing::{Contender, Timing, race, timed};
pub use workload::{SIZES, Size, Workload};
