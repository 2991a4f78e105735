use super::adam::Moments;
use super::declare::optimizer;
use crate::rule::{Real, Rule, Slot, Step};

optimizer! {
    /// Sparse Adam, for embedding tables: an element whose gradient is 0 keeps its value and its
    /// state, and is not decayed. For the others, with m and v as in [`AdamConfig`](crate::AdamConfig):
    ///
    /// ```text
    /// x ← x − η·√(1 − β₂ᵗ)/(1 − β₁ᵗ)·m / (√v + ε)
    /// ```
    ///
    /// t counts all steps, as in PyTorch's `SparseAdam`. Burn's gradients are dense, so a step takes
    /// as long as Adam's.
    ///
    /// Kingma and Ba, [*Adam: A Method for Stochastic Optimization*](https://arxiv.org/abs/1412.6980),
    /// 2014.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::SparseAdamConfig;
    ///
    /// let optimizer = SparseAdamConfig::new().build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, state) = optimizer.step(0.1, x, g.clone(), None);
    /// let (x, _state) = optimizer.step(0.1, x, g.zeros_like(), state);
    /// // The first step is the rate, and the second is none.
    /// assert!((x.into_scalar::<f64>() - 0.9).abs() < 1e-5);
    /// ```
    SparseAdam(lr = 0.001) {
        /// β₁, the decay of the mean gradient.
        beta_1: f64 = 0.9, in DECAY;
        /// β₂, the decay of the mean square.
        beta_2: f64 = 0.999, in DECAY;
        /// ε, which keeps the divisor from zero.
        epsilon: f64 = 1e-8, in EPSILON;
    }
}

impl Rule<2> for SparseAdamRule {
    const KIND: &str = "sparse_adam";
    const SLOTS: [Slot; 2] = [Slot::signed("mean"), Slot::square("mean_square")];
    const SPARSE: bool = true;

    type Coefficients = Moments;

    fn corrected_decays(&self) -> [f64; 2] {
        [self.beta_1, self.beta_2]
    }

    fn coefficients(&self, step: &mut Step) -> Moments {
        // Beside √v̂, this is ε beside √v.
        let epsilon = self.epsilon / step.bias_correction(self.beta_2).sqrt();
        Moments::new(step, self.beta_1, self.beta_2, epsilon)
    }

    #[inline(always)]
    fn update<T: Real>(&self, k: Moments, _: T, g: T, [m, v]: &mut [T; 2]) -> T {
        k.track(m, v, g);
        k.normalized(*m, *v) * -k.lr
    }
}
