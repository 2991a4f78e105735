use super::adam::Moments;
use super::declare::optimizer;
use super::lars::trusted;
use crate::rule::{Decay, Real, Rule, Slot, Step};

optimizer! {
    /// LAMB: Adam's direction, scaled for each tensor to that tensor's own norm. It is made for very
    /// large batches.
    ///
    /// ```text
    /// u = m̂ / (√v̂ + ε) + λ·x
    /// x ← x − η·u·‖x‖/‖u‖             the ratio is 1 where either norm is 0
    /// ```
    ///
    /// The decoupled weight decay is the λ·x in u. The norms take one more pass over the tensor.
    ///
    /// You et al., [*Large Batch Optimization for Deep Learning*](https://arxiv.org/abs/1904.00962), 2019.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::LambConfig;
    ///
    /// let optimizer = LambConfig::new().build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // A step is the share η of the norm.
    /// assert!((x.into_scalar::<f64>() - 0.9).abs() < 1e-5);
    /// ```
    Lamb(lr = 0.001, weight_decay = 0.0, decoupled = true, burns = LAMB) {
        /// β₁, the decay of the mean gradient.
        beta_1: f64 = 0.9, in DECAY;
        /// β₂, the decay of the mean square.
        beta_2: f64 = 0.999, in DECAY;
        /// ε, which keeps the divisor from zero.
        epsilon: f64 = 1e-6, in EPSILON;
        /// Scales the step by ‖x‖/‖u‖. Without, this is AdamW.
        use_trust_ratio: bool = true;
    }
}

impl Rule<2> for LambRule {
    const KIND: &str = "lamb";
    const SLOTS: [Slot; 2] = [Slot::signed("mean"), Slot::square("mean_square")];
    const TAKES_NORMS: bool = true;
    const DECAYS_ITSELF: bool = true;

    type Coefficients = (Moments, Decay);

    fn corrected_decays(&self) -> [f64; 2] {
        [self.beta_1, self.beta_2]
    }

    fn coefficients(&self, step: &mut Step) -> (Moments, Decay) {
        (
            Moments::new(step, self.beta_1, self.beta_2, self.epsilon),
            step.decay,
        )
    }

    #[inline(always)]
    fn update<T: Real>(&self, (k, decay): (Moments, Decay), x: T, g: T, [m, v]: &mut [T; 2]) -> T {
        k.track(m, v, g);
        let u = decay.added_to(k.normalized(*m, *v), x);
        if !self.use_trust_ratio {
            return u * -k.lr;
        }
        trusted(x, u, 1.0, 0.0, -k.lr)
    }
}
