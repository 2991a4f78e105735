use super::declare::optimizer;
use crate::rule::{Real, Rule, Slot, Step};

optimizer! {
    /// AdaMax: Adam with a decaying maximum in the place of the root mean square.
    ///
    /// ```text
    /// m ← β₁·m + (1 − β₁)·g           m̂ = m / (1 − β₁ᵗ)
    /// u ← max(β₂·u, |g| + ε)
    /// x ← x − η·m̂ / u
    /// ```
    ///
    /// The book and the paper have no ε, which makes a zero gradient 0/0. It is placed as in PyTorch.
    ///
    /// Kingma and Ba, [*Adam: A Method for Stochastic Optimization*](https://arxiv.org/abs/1412.6980),
    /// 2014.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::AdaMaxConfig;
    ///
    /// let optimizer = AdaMaxConfig::new().with_beta_2(0.99).build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // 1 − 0.1·2/2
    /// assert!((x.into_scalar::<f64>() - 0.9).abs() < 1e-5);
    /// ```
    AdaMax(lr = 0.002) {
        /// β₁, the decay of the mean gradient.
        beta_1: f64 = 0.9, in DECAY;
        /// β₂, the decay of the maximum.
        beta_2: f64 = 0.999, in DECAY;
        /// ε, which keeps the divisor from zero.
        epsilon: f64 = 1e-8, in EPSILON;
    }
}

impl Rule<2> for AdaMaxRule {
    const KIND: &str = "adamax";
    const SLOTS: [Slot; 2] = [Slot::signed("mean"), Slot::square("max_magnitude")];

    /// η/(1 − β₁ᵗ)
    type Coefficients = f64;

    fn corrected_decays(&self) -> [f64; 2] {
        [self.beta_1, 0.0]
    }

    fn coefficients(&self, step: &mut Step) -> f64 {
        step.lr / step.bias_correction(self.beta_1)
    }

    #[inline(always)]
    fn update<T: Real>(&self, corrected_lr: f64, _: T, g: T, [m, u]: &mut [T; 2]) -> T {
        *m = m.averaged_with(g, self.beta_1);
        *u = (*u * self.beta_2).max(g.abs() + self.epsilon);
        *m / *u * -corrected_lr
    }
}
