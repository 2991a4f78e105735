use super::adam::Moments;
use super::declare::optimizer;
use crate::rule::{Real, Rule, Slot, Step};

optimizer! {
    /// AdEMAMix: AdamW with a second, much slower mean, so that old gradients still count. m̂ and v̂
    /// are those of [`AdamConfig`](crate::AdamConfig).
    ///
    /// ```text
    /// s ← β₃·s + (1 − β₃)·g
    /// x ← x − η·λ·x − η·(m̂ + α·s) / (√v̂ + ε)
    /// ```
    ///
    /// With a warmup of W steps and w = min(t/W, 1), α is w·α, and 1/ln β₃ is (1 − w)/ln β₁ + w/ln β₃.
    /// The paper warms up over the whole run.
    ///
    /// Pagliardini, Ablin and Grangier, [*The AdEMAMix Optimizer: Better, Faster,
    /// Older*](https://arxiv.org/abs/2409.03137), 2024.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::AdEMAMixConfig;
    ///
    /// let optimizer = AdEMAMixConfig::new().with_beta_3(0.9).build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // s = 0.1·2, so 1 − 0.1·(2 + 5·0.2)/2
    /// assert!((x.into_scalar::<f64>() - 0.85).abs() < 1e-5);
    /// ```
    AdEMAMix(lr = 0.001, weight_decay = 0.0, decoupled = true) {
        /// β₁, the decay of the mean gradient.
        beta_1: f64 = 0.9, in DECAY;
        /// β₂, the decay of the mean square.
        beta_2: f64 = 0.999, in DECAY;
        /// β₃, the decay of the slow mean.
        beta_3: f64 = 0.9999, in DECAY;
        /// α, the weight of the slow mean.
        alpha: f64 = 5.0, in NON_NEGATIVE;
        /// W, the steps over which α and β₃ rise.
        warmup_steps: u64 = 0;
        /// ε, which keeps the divisor from zero.
        epsilon: f64 = 1e-8, in EPSILON;
    }
}

impl Rule<3> for AdEMAMixRule {
    const KIND: &str = "ademamix";
    const SLOTS: [Slot; 3] = [
        Slot::signed("mean"),
        Slot::square("mean_square"),
        Slot::exact("slow_mean"),
    ];

    /// Adam's, and α and β₃ as they are at this step.
    type Coefficients = (Moments, f64, f64);

    fn corrected_decays(&self) -> [f64; 3] {
        [self.beta_1, self.beta_2, 0.0]
    }

    fn coefficients(&self, step: &mut Step) -> Self::Coefficients {
        let w = step.warmth(self.warmup_steps);
        let beta_3 = ((1.0 - w) / self.beta_1.ln() + w / self.beta_3.ln())
            .recip()
            .exp();
        let moments = Moments::new(step, self.beta_1, self.beta_2, self.epsilon);
        (moments, w * self.alpha, beta_3)
    }

    #[inline(always)]
    fn update<T: Real>(&self, k: Self::Coefficients, _: T, g: T, [m, v, s]: &mut [T; 3]) -> T {
        let (k, alpha, beta_3) = k;
        let g = k.track(m, v, g);
        *s = s.averaged_with(g, beta_3);
        (k.corrected_mean(*m) + *s * alpha) / k.divisor(*v) * -k.lr
    }
}
