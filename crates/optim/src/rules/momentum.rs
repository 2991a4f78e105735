use super::declare::optimizer;
use crate::rule::{Real, Robust, Rule, Slot, Step};

optimizer! {
    /// Classical momentum: each step repeats a share of the one before.
    ///
    /// ```text
    /// Δ ← ρ·Δ − η·g
    /// x ← x + Δ
    /// ```
    ///
    /// The rate is inside the velocity Δ, so a change of rate fades in. At a constant rate this equals
    /// [`SgdConfig`](crate::SgdConfig) with momentum; under a schedule it does not.
    ///
    /// Polyak, *Some Methods of Speeding Up the Convergence of Iteration Methods*, 1964.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::MomentumConfig;
    ///
    /// let optimizer = MomentumConfig::new().with_momentum(0.8).build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // 1 + 0.8·0 − 0.1·2
    /// assert!((x.into_scalar::<f64>() - 0.8).abs() < 1e-5);
    /// ```
    Momentum(lr = 0.001) {
        /// ρ, the share of the last step that is repeated.
        momentum: f64 = 0.9, in DECAY;
    }
}

impl Rule<1> for MomentumRule {
    const KIND: &str = "momentum";
    const SLOTS: [Slot; 1] = [Slot::signed("velocity")];
    const USUAL_DECAY_IS_COUPLED: bool = true;

    type Coefficients = f64;

    fn coefficients(&self, step: &mut Step) -> f64 {
        step.lr
    }

    #[inline(always)]
    fn update<T: Real>(&self, lr: f64, _: T, g: T, [delta]: &mut [T; 1]) -> T {
        accelerate(delta, g * -lr, self.momentum)
    }
}

/// Adds `push` to the decayed velocity, and returns the new velocity.
#[inline(always)]
pub(super) fn accelerate<T: Real>(velocity: &mut T, push: T, momentum: f64) -> T {
    *velocity = (*velocity * momentum).saturating_add(push);
    *velocity
}
