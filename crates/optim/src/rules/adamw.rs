use super::adam::Moments;
use super::declare::optimizer;
use crate::rule::{Real, Rule, Slot, Step};

optimizer! {
    /// AdamW: [`AdamConfig`](crate::AdamConfig) whose weight decay is on, and decoupled, by default.
    ///
    /// ```text
    /// x ← x − η·λ·x − η·m̂ / (√v̂ + ε)
    /// ```
    ///
    /// Loshchilov and Hutter, [*Decoupled Weight Decay
    /// Regularization*](https://arxiv.org/abs/1711.05101), 2017.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::AdamWConfig;
    ///
    /// let optimizer = AdamWConfig::new().with_weight_decay(0.5).build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // 1 − 0.1·0.5·1 − 0.1
    /// assert!((x.into_scalar::<f64>() - 0.85).abs() < 1e-5);
    /// ```
    AdamW(lr = 0.001, weight_decay = 0.01, decoupled = true, burns = ADAM) {
        /// β₁, the decay of the mean gradient.
        beta_1: f64 = 0.9, in DECAY;
        /// β₂, the decay of the mean square.
        beta_2: f64 = 0.999, in DECAY;
        /// ε, which keeps the divisor from zero.
        epsilon: f64 = 1e-8, in EPSILON;
        /// Takes v̂ from the largest v so far.
        amsgrad: bool = false;
    }
}

impl Rule<3> for AdamWRule {
    const KIND: &str = "adamw";
    const SLOTS: [Slot; 3] = Moments::SLOTS;
    const USUAL_SLOTS: usize = 2;

    type Coefficients = Moments;

    fn corrected_decays(&self) -> [f64; 3] {
        [self.beta_1, self.beta_2, 0.0]
    }

    fn coefficients(&self, step: &mut Step) -> Moments {
        Moments::new(step, self.beta_1, self.beta_2, self.epsilon)
    }

    fn uses(&self) -> [bool; 3] {
        [true, true, self.amsgrad]
    }

    #[inline(always)]
    fn update<T: Real>(&self, k: Moments, _: T, g: T, state: &mut [T; 3]) -> T {
        k.direction(g, state, self.amsgrad) * -k.lr
    }
}
