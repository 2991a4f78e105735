use super::declare::optimizer;
use crate::rule::{Real, Rule, Slot, Step};

optimizer! {
    /// Lion: every element moves by the whole rate, in the direction of its momentum. It suits a rate a
    /// few times lower than Adam's, with a weight decay as many times higher.
    ///
    /// ```text
    /// x ← x − η·λ·x − η·sign(β₁·m + (1 − β₁)·g)
    /// m ← β₂·m + (1 − β₂)·g
    /// ```
    ///
    /// Chen et al., [*Symbolic Discovery of Optimization
    /// Algorithms*](https://arxiv.org/abs/2302.06675), 2023.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::LionConfig;
    ///
    /// let optimizer = LionConfig::new().with_weight_decay(0.0).build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // 1 − 0.1·sign(0.1·2)
    /// assert!((x.into_scalar::<f64>() - 0.9).abs() < 1e-5);
    /// ```
    Lion(lr = 0.0001, weight_decay = 0.001, decoupled = true, burns = LION) {
        /// β₁, the weight of the mean gradient in the direction.
        beta_1: f64 = 0.9, in DECAY;
        /// β₂, the decay of the mean gradient.
        beta_2: f64 = 0.99, in DECAY;
    }
}

impl Rule<1> for LionRule {
    const KIND: &str = "lion";
    const SLOTS: [Slot; 1] = [Slot::signed("mean")];

    type Coefficients = f64;

    fn coefficients(&self, step: &mut Step) -> f64 {
        step.lr
    }

    #[inline(always)]
    fn update<T: Real>(&self, lr: f64, _: T, g: T, [m]: &mut [T; 1]) -> T {
        let direction = m.averaged_with(g, self.beta_1).sign();
        *m = m.averaged_with(g, self.beta_2);
        direction * -lr
    }
}
