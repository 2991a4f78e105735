#![doc = include_str!("../README.md")]
#![cfg_attr(docsrs, feature(doc_cfg))]

mod config;
mod executor;
mod optimizer;
mod rule;
mod rules;
mod state;

#[cfg(test)]
mod tests;

pub use config::{ConfigError, OptimizerConfig};
pub use optimizer::TensorOptimizer;
pub use rules::*;
pub use state::State;
