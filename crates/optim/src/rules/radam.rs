use super::adam::Moments;
use super::declare::optimizer;
use crate::rule::{Real, Rule, Slot, Step};

optimizer! {
    /// RAdam: Adam with a built-in warmup, which holds the step back while v̂ rests on few gradients.
    ///
    /// ```text
    /// ρ∞ = 2/(1 − β₂) − 1             ρ = ρ∞ − 2t·β₂ᵗ/(1 − β₂ᵗ)
    /// r  = √((ρ − 4)(ρ − 2)ρ∞ / ((ρ∞ − 4)(ρ∞ − 2)ρ))
    /// x ← x − η·m̂·r·√(1 − β₂ᵗ) / (√v + ε)             where ρ > 5
    /// x ← x − η·m̂                                     otherwise
    /// ```
    ///
    /// The threshold of 5 and the place of ε are PyTorch's.
    ///
    /// Liu et al., [*On the Variance of the Adaptive Learning Rate and
    /// Beyond*](https://arxiv.org/abs/1908.03265), 2019.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::RAdamConfig;
    ///
    /// let optimizer = RAdamConfig::new().build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // The first steps are plain momentum: 1 − 0.1·2
    /// assert!((x.into_scalar::<f64>() - 0.8).abs() < 1e-5);
    /// ```
    RAdam(lr = 0.001) {
        /// β₁, the decay of the mean gradient.
        beta_1: f64 = 0.9, in DECAY;
        /// β₂, the decay of the mean square.
        beta_2: f64 = 0.999, in DECAY;
        /// ε, which keeps the divisor from zero.
        epsilon: f64 = 1e-8, in EPSILON;
    }
}

impl Rule<2> for RAdamRule {
    const KIND: &str = "radam";
    const SLOTS: [Slot; 2] = [Slot::signed("mean"), Slot::square("mean_square")];

    /// Adam's, and the weights of the plain and of the adaptive step, of which one is zero.
    type Coefficients = (Moments, [f64; 2]);

    fn corrected_decays(&self) -> [f64; 2] {
        [self.beta_1, self.beta_2]
    }

    fn coefficients(&self, step: &mut Step) -> Self::Coefficients {
        let correction = step.bias_correction(self.beta_2);
        let limit = 2.0 / (1.0 - self.beta_2) - 1.0;
        let rho = limit - 2.0 * step.t as f64 * (1.0 - correction) / correction;
        let shape = |rho: f64| (rho - 4.0) * (rho - 2.0) / rho;
        let weights = if rho > 5.0 {
            [0.0, (shape(rho) / shape(limit) * correction).sqrt()]
        } else {
            [1.0, 0.0]
        };
        (
            Moments::new(step, self.beta_1, self.beta_2, self.epsilon),
            weights,
        )
    }

    #[inline(always)]
    fn update<T: Real>(&self, k: Self::Coefficients, _: T, g: T, [m, v]: &mut [T; 2]) -> T {
        let (k, [plain, adaptive]) = k;
        k.track(m, v, g);
        let mean = k.corrected_mean(*m);
        (mean * plain + mean * adaptive / (v.sqrt() + self.epsilon)) * -k.lr
    }
}
