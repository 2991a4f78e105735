#![doc = include_str!("../README.md")]
#![cfg_attr(docsrs, feature(doc_cfg))]

mod config;
mod executor;
mod guard;
mod optimizer;
mod real;
mod rule;
mod rules;
mod state;

#[cfg(all(test, feature = "flex"))]
mod tests;

pub use config::{OptimizerConfig, OptimizerError};
pub use guard::{StepOutcome, clip_grad_norm, grad_norm, step_if_finite};
pub use optimizer::TensorOptimizer;
pub use rules::*;
pub use state::State;
