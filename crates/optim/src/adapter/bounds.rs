use serde::{Deserialize, Serialize};

use crate::rule::OptimizerError;

/// The range that an optimizer clamps a parameter to, inside each update.
///
/// In JSON it is `[low, high]`, where either may be `null`. A bound is rounded to the parameter's type, as
/// by Burn's `clamp`. An [`Average`](crate::Average) sees the clamped values.
///
/// ```
/// use burn::{optim::Optimizer, prelude::*};
/// use descent_optim::{Bounds, SgdConfig};
///
/// let optimizer = SgdConfig::new().with_bounds(Some(Bounds::at_least(0.0))).build();
/// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
/// let (x, _state) = optimizer.step(1.0, x, g, None);
/// assert_eq!(x.into_scalar::<f32>(), 0.0);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Bounds([Option<f64>; 2]);

impl Bounds {
    /// From `low` to `high`, both included.
    pub fn between(low: f64, high: f64) -> Self {
        Self([Some(low), Some(high)])
    }

    /// With no upper bound.
    pub fn at_least(low: f64) -> Self {
        Self([Some(low), None])
    }

    /// With no lower bound.
    pub fn at_most(high: f64) -> Self {
        Self([None, Some(high)])
    }

    pub(super) fn range(self) -> [f64; 2] {
        let [low, high] = self.0;
        [
            low.unwrap_or(f64::NEG_INFINITY),
            high.unwrap_or(f64::INFINITY),
        ]
    }

    pub(super) fn validate(self) -> Result<(), OptimizerError> {
        let ([low, high], largest) = (self.range(), f64::from(f32::MAX));
        let (bound, allowed) = match () {
            _ if high.is_nan() || high < -largest => (high, "a finite upper bound".to_owned()),
            _ if low.is_nan() || low > largest => (low, "a finite lower bound".to_owned()),
            _ if low > high => (low, format!("at most the upper bound, {high:?}")),
            _ => return Ok(()),
        };
        Err(OptimizerError::out_of_range("bounds", bound, allowed))
    }
}
