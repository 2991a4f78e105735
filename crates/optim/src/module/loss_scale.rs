use serde::{Deserialize, Serialize};

use crate::rule::{OptimizerError, range};

/// Dynamic loss scaling, which keeps small f16 gradients from becoming zero. The rules and the
/// defaults are those of PyTorch's `GradScaler`.
///
/// The loss is multiplied by a scale before the backward pass. A step whose gradients overflow is
/// skipped and lowers the scale; `growth_interval` steps in a row that do not, raise it.
///
/// Micikevicius et al., [*Mixed Precision Training*](https://arxiv.org/abs/1710.03740), 2017.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LossScalingConfig {
    init_scale: f64,
    growth_factor: f64,
    backoff_factor: f64,
    growth_interval: u64,
}

impl Default for LossScalingConfig {
    fn default() -> Self {
        Self {
            init_scale: 65536.0,
            growth_factor: 2.0,
            backoff_factor: 0.5,
            growth_interval: 2000,
        }
    }
}

impl LossScalingConfig {
    /// The default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// The first scale: 65,536 by default.
    #[must_use]
    pub fn with_init_scale(self, init_scale: f64) -> Self {
        Self { init_scale, ..self }
    }

    /// What the scale is multiplied by when it is raised: 2 by default.
    #[must_use]
    pub fn with_growth_factor(self, growth_factor: f64) -> Self {
        Self {
            growth_factor,
            ..self
        }
    }

    /// What it is multiplied by after an overflow: 0.5 by default.
    #[must_use]
    pub fn with_backoff_factor(self, backoff_factor: f64) -> Self {
        Self {
            backoff_factor,
            ..self
        }
    }

    /// The steps without an overflow that raise it: 2,000 by default.
    #[must_use]
    pub fn with_growth_interval(self, growth_interval: u64) -> Self {
        Self {
            growth_interval,
            ..self
        }
    }

    pub(super) fn validate(&self) -> Result<(), OptimizerError> {
        range::EPSILON.check("init_scale", self.init_scale)?;
        range::GROWTH.check("growth_factor", self.growth_factor)?;
        range::OPEN_FRACTION.check("backoff_factor", self.backoff_factor)?;
        range::COUNT.check("growth_interval", Some(self.growth_interval))
    }
}

/// The lowest scale, which a run of broken gradients would otherwise take to zero for good.
const LEAST_SCALE: f64 = 1e-37;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LossScale {
    pub value: f64,
    /// The steps since it last changed.
    calm_steps: u64,
}

impl LossScale {
    pub fn new(config: Option<LossScalingConfig>) -> Self {
        Self {
            value: config.map_or(1.0, |config| config.init_scale),
            calm_steps: 0,
        }
    }

    pub fn validate(&self) -> Result<(), OptimizerError> {
        range::EPSILON.check("scale", self.value)
    }

    pub fn update(&mut self, config: LossScalingConfig, has_overflowed: bool) {
        self.calm_steps = self.calm_steps.saturating_add(1);
        if has_overflowed {
            self.value = LEAST_SCALE.max(self.value * config.backoff_factor);
        } else if self.calm_steps < config.growth_interval {
            return;
        } else if self.value * config.growth_factor <= f32::MAX.into() {
            self.value *= config.growth_factor;
        }
        self.calm_steps = 0;
    }
}
