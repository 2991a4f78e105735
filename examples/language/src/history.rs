//! What a checkpoint holds besides the model, the optimizer and the schedule.

use descent_optim::{GuardState, OptimizerConfig};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct History {
    pub settings: Settings,
    /// The character of each row of the table. Earlier versions did not save them.
    #[serde(default)]
    pub symbols: Vec<char>,
    /// It has a loss scale once that is turned on, for f16.
    #[serde(default)]
    pub guard: GuardState,
    pub skipped_steps: u64,
    /// Of training alone.
    pub seconds: f64,
    /// The step, the seconds and the loss at each checkpoint.
    pub curve: Vec<(u64, f64, f64)>,
}

/// A run resumes only with the same ones. An option that an earlier version lacked has its default.
#[derive(PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// Its fingerprint.
    pub text: u64,
    pub optimizer: OptimizerConfig,
    pub lr: f64,
    pub steps: u64,
    pub seed: u64,
    /// The folder of the run that it fine-tunes, and the decay of the rate from layer to layer.
    #[serde(default)]
    pub from: Option<(String, f64)>,
}

impl History {
    pub fn new(settings: Settings, symbols: Vec<char>) -> Self {
        Self {
            settings,
            symbols,
            guard: GuardState::default(),
            skipped_steps: 0,
            seconds: 0.0,
            curve: Vec::new(),
        }
    }
}
