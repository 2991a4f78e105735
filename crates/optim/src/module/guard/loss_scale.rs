use serde::{Deserialize, Serialize};

use crate::rule::{OptimizerError, range};

/// Dynamic loss scaling, which keeps small f16 gradients from becoming zero. The rules and the
/// defaults are those of PyTorch's `GradScaler`.
///
/// The loss is multiplied by a scale before the backward pass. A step whose gradients overflow is
/// skipped and lowers the scale; `growth_interval` steps in a row that do not, raise it. Unlike
/// PyTorch's, the scale has a [floor](Self::with_min_scale).
///
/// Micikevicius et al., [*Mixed Precision Training*](https://arxiv.org/abs/1710.03740), 2017.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LossScalingConfig {
    init_scale: f64,
    growth_factor: f64,
    backoff_factor: f64,
    growth_interval: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    min_scale: Option<f64>,
}

impl Default for LossScalingConfig {
    fn default() -> Self {
        Self {
            init_scale: 65536.0,
            growth_factor: 2.0,
            backoff_factor: 0.5,
            growth_interval: 2000,
            min_scale: None,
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

    /// The floor of the scale. Without one, a run of broken batches would take the scale so low that
    /// sound gradients become zero.
    ///
    /// By default the floor is 1 while every gradient has a NaN, as after a NaN loss, which no scale
    /// cures. Otherwise it is 2⁻¹⁰, because a gradient above 65,504 fits f16 only under a scale below 1.
    /// An `init_scale` below 1 lowers both by its factor.
    #[must_use]
    pub fn with_min_scale(self, min_scale: Option<f64>) -> Self {
        Self { min_scale, ..self }
    }

    pub(super) fn validate(&self) -> Result<(), OptimizerError> {
        range::EPSILON.check("init_scale", self.init_scale)?;
        range::GROWTH.check("growth_factor", self.growth_factor)?;
        range::OPEN_FRACTION.check("backoff_factor", self.backoff_factor)?;
        range::COUNT.check("growth_interval", Some(self.growth_interval))?;
        range::EPSILON.check("min_scale", self.min_scale)?;
        match self.min_scale {
            Some(floor) if floor > self.init_scale => Err(OptimizerError::out_of_range(
                "min_scale",
                floor,
                format!("at most `init_scale`, {:?}", self.init_scale),
            )),
            _ => Ok(()),
        }
    }

    fn floor(&self, is_nan_throughout: bool) -> f64 {
        let share = if is_nan_throughout { 1.0 } else { 1.0 / 1024.0 };
        let usual = LEAST_SCALE.max(share * self.init_scale.min(1.0));
        self.min_scale.unwrap_or(usual)
    }
}

/// The least that is safely above zero in f32.
const LEAST_SCALE: f64 = 1e-37;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LossScale {
    pub value: f64,
    /// The steps since it last changed.
    calm_steps: u64,
}

impl LossScale {
    /// The `saved` scale as far as `config` allows it, or else the first.
    pub fn new(config: Option<LossScalingConfig>, saved: Option<Self>) -> Self {
        match (config, saved) {
            (Some(config), Some(saved)) => Self {
                value: saved.value.max(config.floor(false)),
                ..saved
            },
            _ => Self::at(config.map_or(1.0, |config| config.init_scale)),
        }
    }

    fn at(value: f64) -> Self {
        Self {
            value,
            calm_steps: 0,
        }
    }

    pub fn validate(&self) -> Result<(), OptimizerError> {
        range::EPSILON.check("scale", self.value)
    }

    pub fn after_calm(self, config: LossScalingConfig) -> Self {
        let (calm_steps, raised) = (
            self.calm_steps.saturating_add(1),
            self.value * config.growth_factor,
        );
        match calm_steps < config.growth_interval {
            true => Self { calm_steps, ..self },
            false if raised <= f32::MAX.into() => Self::at(raised),
            false => Self::at(self.value),
        }
    }

    /// Also returns whether it is at its floor. It looks at the gradients only where that matters.
    pub async fn after_overflow(
        self,
        config: LossScalingConfig,
        is_nan_throughout: impl AsyncFnOnce() -> bool,
    ) -> (Self, bool) {
        let lowered = self.value * config.backoff_factor;
        let floor = config.floor(lowered <= config.floor(true) && is_nan_throughout().await);
        let value = lowered.max(floor).min(self.value);
        (Self::at(value), value <= floor)
    }
}
