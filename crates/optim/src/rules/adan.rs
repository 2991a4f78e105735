use super::adam::Moments;
use super::declare::optimizer;
use crate::rule::{Decay, Real, Robust, Rule, Slot, Step};

optimizer! {
    /// Adan: Adam with a Nesterov momentum that is estimated from the change of the gradient.
    ///
    /// ```text
    /// m ← β₁·m + (1 − β₁)·g                       m̂ = m / (1 − β₁ᵗ)
    /// d ← β₂·d + (1 − β₂)·(g − g′)                d̂ = d / (1 − β₂ᵗ)
    /// v ← β₃·v + (1 − β₃)·(g + β₂·(g − g′))²      v̂ = v / (1 − β₃ᵗ)
    /// x ← (x − η·(m̂ + β₂·d̂) / (√v̂ + ε)) / (1 + η·λ)
    /// ```
    ///
    /// g′ is the gradient of the step before, and at first g itself.
    ///
    /// Xie et al., [*Adan: Adaptive Nesterov Momentum Algorithm for Faster Optimizing Deep
    /// Models*](https://arxiv.org/abs/2208.06677), 2022.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::AdanConfig;
    ///
    /// let optimizer = AdanConfig::new().with_weight_decay(2.0).build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // (1 − 0.1)/(1 + 0.1·2)
    /// assert!((x.into_scalar::<f64>() - 0.75).abs() < 1e-5);
    /// ```
    Adan(lr = 0.001, weight_decay = 0.0, decoupled = true, burns = ADAN) {
        /// β₁, the decay of the mean gradient.
        beta_1: f64 = 0.98, in DECAY;
        /// β₂, the decay of its mean change.
        beta_2: f64 = 0.92, in DECAY;
        /// β₃, the decay of the mean square.
        beta_3: f64 = 0.99, in DECAY;
        /// ε, which keeps the divisor from zero.
        epsilon: f64 = 1e-8, in EPSILON;
        /// Takes ηλx off the parameter, as AdamW does, instead of dividing by 1 + ηλ.
        no_prox: bool = false;
    }
}

impl Rule<4> for AdanRule {
    const KIND: &str = "adan";
    const SLOTS: [Slot; 4] = [
        Slot::signed("mean"),
        Slot::signed("mean_change"),
        Slot::square("mean_square"),
        Slot::signed("negated_gradient"),
    ];
    const DECAYS_ITSELF: bool = true;

    /// Adam's, the weight of d, and the decay.
    type Coefficients = (Moments, f64, Decay);

    fn corrected_decays(&self) -> [f64; 4] {
        [self.beta_1, self.beta_2, self.beta_3, 0.0]
    }

    fn coefficients(&self, step: &mut Step) -> Self::Coefficients {
        let mut decay = step.decay;
        if !self.no_prox {
            decay.strength /= 1.0 + step.lr * decay.strength;
        }
        let moments = Moments::new(step, self.beta_1, self.beta_3, self.epsilon);
        (
            moments,
            self.beta_2 / step.bias_correction(self.beta_2),
            decay,
        )
    }

    #[inline(always)]
    fn start<T: Real>(&self, _: Self::Coefficients, _: T, g: T, [.., negated]: &mut [T; 4]) {
        *negated = -g.squarable(3.0);
    }

    #[inline(always)]
    fn update<T: Real>(&self, k: Self::Coefficients, x: T, g: T, state: &mut [T; 4]) -> T {
        let ((k, of_d, decay), [m, d, v, negated]) = (k, state);
        let g = g.squarable(3.0);
        let change = g + *negated;
        let ahead = g + change * self.beta_2;
        *m = m.averaged_with(g, self.beta_1);
        *d = d.averaged_with(change, self.beta_2);
        *v = v.averaged_with(ahead * ahead, self.beta_3);
        *negated = -g;
        let direction = (k.corrected_mean(*m) + *d * of_d) / k.divisor(*v);
        let decayed = if self.no_prox {
            x
        } else {
            x - direction * k.lr
        };
        decay.added_to(direction, decayed) * -k.lr
    }
}
