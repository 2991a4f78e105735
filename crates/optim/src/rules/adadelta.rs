use super::declare::optimizer;
use crate::rule::{Real, Robust, Rule, Slot, Step};

optimizer! {
    /// AdaDelta: RMSProp scaled by the size of recent steps, so that it needs no tuned rate.
    ///
    /// ```text
    /// v ← ρ·v + (1 − ρ)·g²
    /// d = g·√(u + ε) / √(v + ε)
    /// u ← ρ·u + (1 − ρ)·d²
    /// x ← x − η·d
    /// ```
    ///
    /// The book prints the numerator without ε; it would then stay at zero, so ε is there, as in the
    /// paper. u averages the step before the rate is applied.
    ///
    /// Zeiler, [*ADADELTA: An Adaptive Learning Rate Method*](https://arxiv.org/abs/1212.5701), 2012.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::AdaDeltaConfig;
    ///
    /// let optimizer = AdaDeltaConfig::new().with_rho(0.75).build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(1.0, x, g, None);
    /// // 1 − 2·√1e-6/√(0.25·2²)
    /// assert!((x.into_scalar::<f64>() - 0.998).abs() < 1e-5);
    /// ```
    AdaDelta(lr = 1.0) {
        /// ρ, the decay of both averages.
        rho: f64 = 0.95, in DECAY;
        /// ε, which keeps the divisor from zero and sets the size of the first steps.
        epsilon: f64 = 1e-6, in EPSILON;
    }
}

impl Rule<2> for AdaDeltaRule {
    const KIND: &str = "adadelta";
    const SLOTS: [Slot; 2] = [
        Slot::square("mean_square"),
        Slot::square("mean_square_step"),
    ];

    type Coefficients = f64;

    fn coefficients(&self, step: &mut Step) -> f64 {
        step.lr
    }

    #[inline(always)]
    fn update<T: Real>(&self, lr: f64, _: T, g: T, [v, u]: &mut [T; 2]) -> T {
        let g = g.fitted_to(*v, self.rho);
        *v = v.averaged_with_square(g, self.rho);
        let d = in_step_units(g, *u, *v, self.epsilon);
        *u = u.averaged_with(d * d, self.rho);
        d * -lr
    }
}

/// g·√(u + ε)/√(v + ε). Two roots, because the quotient under a single one can overflow.
#[inline(always)]
pub(super) fn in_step_units<T: Real>(g: T, u: T, v: T, epsilon: f64) -> T {
    g * (u + epsilon).sqrt() / (v + epsilon).sqrt()
}
