use burn::grad_clipping::{GradientClipping, GradientClippingConfig};
use serde::{Deserialize, Serialize};

use crate::rule::range::Numeric;

/// Burn's [`GradientClippingConfig`] with the same JSON form, but `Copy` and comparable.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Clipping {
    #[serde(alias = "value")]
    Value(f32),
    #[serde(alias = "norm")]
    Norm(f32),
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
