use super::declare::optimizer;
use super::nag::look_ahead;
use crate::rule::{Real, Robust, Rule, Slot, Step};

optimizer! {
    /// RMSProp with Nesterov momentum.
    ///
    /// ```text
    /// v ← ρ·v + (1 − ρ)·g²
    /// s = −η·g / √(v + ε)
    /// Δ ← α·Δ + s
    /// x ← x + α·Δ + s
    /// ```
    ///
    /// As in [`NagConfig`](crate::NagConfig), the stored parameter is the look-ahead point.
    ///
    /// Goodfellow, Bengio and Courville, *Deep Learning*, 2016, chapter 8.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::RmsPropNesterovConfig;
    ///
    /// let optimizer = RmsPropNesterovConfig::new().with_rho(0.75).build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // s = −0.1·2/√(0.25·2²), then 1 + 0.9·s + s
    /// assert!((x.into_scalar::<f64>() - 0.62).abs() < 1e-5);
    /// ```
    RmsPropNesterov(lr = 0.001) {
        /// ρ, the decay of the mean square.
        rho: f64 = 0.9, in DECAY;
        /// α, the decay of the velocity.
        momentum: f64 = 0.9, in DECAY;
        /// ε, which keeps the divisor from zero.
        epsilon: f64 = 1e-6, in EPSILON;
    }
}

impl Rule<2> for RmsPropNesterovRule {
    const KIND: &str = "rmsprop_nesterov";
    const SLOTS: [Slot; 2] = [Slot::square("mean_square"), Slot::signed("velocity")];

    type Coefficients = f64;

    fn coefficients(&self, step: &mut Step) -> f64 {
        step.lr
    }

    #[inline(always)]
    fn update<T: Real>(&self, lr: f64, _: T, g: T, [v, delta]: &mut [T; 2]) -> T {
        let g = g.fitted_to(*v, self.rho);
        *v = v.averaged_with_square(g, self.rho);
        let s = g * -lr / (*v + self.epsilon).sqrt();
        look_ahead(delta, s, self.momentum)
    }
}
