use burn::backend::Dispatch;
use burn::backend::ops::FloatTensorOps;
use burn::grad_clipping::{GradientClipping, GradientClippingConfig};
use serde::{Deserialize, Serialize};

use crate::executor::{Executor, Gradient};
use crate::rule::range::Numeric;
use crate::state::widened;

/// Burn's [`GradientClippingConfig`] with the same JSON form, but `Copy` and comparable.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Clipping {
    #[serde(alias = "value")]
    Value(f32),
    #[serde(alias = "norm")]
    Norm(f32),
}

impl Clipping {
    pub(super) fn applied_to(self, grad: Gradient, executor: Executor) -> Gradient {
        match self {
            Self::Norm(limit) => executor.target(&grad.tensor).clip(grad, limit.into()),
            Self::Value(limit) => {
                let limit = (f64::from(limit) / grad.scale).min(f32::MAX.into());
                let clamped =
                    Dispatch::float_clamp(widened(grad.tensor), (-limit).into(), limit.into());
                Gradient::new(clamped, grad.scale)
            }
        }
    }
}

impl From<GradientClippingConfig> for Clipping {
    fn from(config: GradientClippingConfig) -> Self {
        match config {
            GradientClippingConfig::Value(limit) => Self::Value(limit),
            GradientClippingConfig::Norm(limit) => Self::Norm(limit),
        }
    }
}

impl From<Clipping> for GradientClipping {
    fn from(clipping: Clipping) -> Self {
        match clipping {
            Clipping::Value(limit) => Self::Value(limit),
            Clipping::Norm(limit) => Self::Norm(limit),
        }
    }
}

impl Numeric for Option<Clipping> {
    fn number(self) -> Option<f64> {
        self.map(|(Clipping::Value(limit) | Clipping::Norm(limit))| limit.into())
    }
}
