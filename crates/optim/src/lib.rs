#![doc = include_str!("../README.md")]
#![cfg_attr(docsrs, feature(doc_cfg))]

// The layers, from the lowest. Each uses only those before it.

mod rule;

mod state;

mod executor;

mod adapter;

mod rules;

mod catalogue;

mod module;

#[cfg(all(test, feature = "flex"))]
mod tests;

pub use adapter::{Average, Bounds, RuleConfig, Scheduled, at_step};
pub use catalogue::OptimizerConfig;
pub use module::*;
pub use rule::{Decay, OptimizerError, Real, Rule, Slot, Step};
pub use rules::*;
pub use state::StatePrecision;

/// A Burn [`Optimizer`](burn::optim::Optimizer): it updates one tensor at a time.
///
/// A config's `build` returns one, and `C` is that config's type.
pub type TensorOptimizer<C = OptimizerConfig> = adapter::TensorOptimizer<C>;

/// The state that a [`TensorOptimizer`] keeps for one parameter.
pub type State<C = OptimizerConfig> = adapter::State<C>;
