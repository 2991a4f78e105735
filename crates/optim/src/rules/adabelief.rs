use super::adam::Moments;
use super::declare::optimizer;
use crate::rule::{Real, Robust, Rule, Slot, Step};

optimizer! {
    /// AdaBelief: Adam that divides by how far the gradient strays from its mean, not by its size.
    ///
    /// ```text
    /// m ← β₁·m + (1 − β₁)·g           m̂ = m / (1 − β₁ᵗ)
    /// s ← β₂·s + (1 − β₂)·(g − m)²    ŝ = s / (1 − β₂ᵗ)
    /// x ← x − η·m̂ / (√ŝ + ε)
    /// ```
    ///
    /// The paper also adds ε to s at each step. This is Optax's form with `eps_root` at 0.
    ///
    /// Zhuang et al., [*AdaBelief Optimizer*](https://arxiv.org/abs/2010.07468), 2020.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::AdaBeliefConfig;
    ///
    /// let optimizer = AdaBeliefConfig::new().with_beta_1(0.5).build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // m̂ = 2 and ŝ = (2 − 1)², so 1 − 0.1·2/1
    /// assert!((x.into_scalar::<f64>() - 0.8).abs() < 1e-5);
    /// ```
    AdaBelief(lr = 0.001) {
        /// β₁, the decay of the mean gradient.
        beta_1: f64 = 0.9, in DECAY;
        /// β₂, the decay of the variance.
        beta_2: f64 = 0.999, in DECAY;
        /// ε, which keeps the divisor from zero.
        epsilon: f64 = 1e-16, in EPSILON;
    }
}

impl Rule<2> for AdaBeliefRule {
    const KIND: &str = "adabelief";
    const SLOTS: [Slot; 2] = [Slot::signed("mean"), Slot::square("variance")];

    type Coefficients = Moments;

    fn corrected_decays(&self) -> [f64; 2] {
        [self.beta_1, self.beta_2]
    }

    fn coefficients(&self, step: &mut Step) -> Moments {
        Moments::new(step, self.beta_1, self.beta_2, self.epsilon)
    }

    #[inline(always)]
    fn update<T: Real>(&self, k: Moments, _: T, g: T, [m, s]: &mut [T; 2]) -> T {
        let g = g.fitted_to(*s, self.beta_2);
        *m = m.averaged_with(g, self.beta_1);
        let surprise = (g - *m).fitted_to(*s, self.beta_2);
        *s = s.averaged_with_square(surprise, self.beta_2);
        k.normalized(*m, *s) * -k.lr
    }
}
