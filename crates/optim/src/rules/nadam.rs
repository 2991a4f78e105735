use serde::{Deserialize, Serialize};

use super::adam::Moments;
use super::declare::optimizer;
use crate::rule::{Real, Rule, Slot, Step};

optimizer! {
    /// Nadam: Adam with Nesterov momentum. m, v and v̂ are those of [`AdamConfig`](crate::AdamConfig).
    ///
    /// ```text
    /// m̂ = β₁·m / (1 − β₁ᵗ⁺¹) + (1 − β₁)·g / (1 − β₁ᵗ)
    /// x ← x − η·m̂ / (√v̂ + ε)
    /// ```
    ///
    /// [`NadamVariant`] gives the two other forms of m̂.
    ///
    /// Dozat, *Incorporating Nesterov Momentum into Adam*, 2016.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::NadamConfig;
    ///
    /// let optimizer = NadamConfig::new().with_beta_1(0.5).build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(0.3, x, g, None);
    /// // m̂ = 0.5·1/0.75 + 0.5·2/0.5 = 8/3, then 1 − 0.3·m̂/2
    /// assert!((x.into_scalar::<f64>() - 0.6).abs() < 1e-5);
    /// ```
    Nadam(lr = 0.002) {
        /// β₁, the decay of the mean gradient.
        beta_1: f64 = 0.9, in DECAY;
        /// β₂, the decay of the mean square.
        beta_2: f64 = 0.999, in DECAY;
        /// ε, which keeps the divisor from zero.
        epsilon: f64 = 1e-8, in EPSILON;
        /// The form of m̂.
        variant: NadamVariant = NadamVariant::Dozat;
        /// ψ in the momentum schedule of the PyTorch variant. The others have no schedule.
        momentum_decay: f64 = 0.004, in NON_NEGATIVE;
    }
}

/// The form of Nadam's look-ahead mean m̂.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum NadamVariant {
    /// β₁·m/(1 − β₁ᵗ⁺¹) + (1 − β₁)·g/(1 − β₁ᵗ): the book's Nadam, and Optax's.
    Dozat,
    /// (β₁·m + (1 − β₁)·g)/(1 − β₁ᵗ): the book's Nadam′.
    Prime,
    /// μₜ₊₁·m/(1 − μ₁⋯μₜ₊₁) + (1 − μₜ)·g/(1 − μ₁⋯μₜ), where μₜ = β₁·(1 − 0.96^(tψ)/2).
    PyTorch,
}

impl Rule<2> for NadamRule {
    const KIND: &str = "nadam";
    const SLOTS: [Slot; 2] = [Slot::signed("mean"), Slot::square("mean_square")];

    /// Adam's, and the weights of m and of g in m̂.
    type Coefficients = (Moments, [f64; 2]);

    fn corrected_decays(&self) -> [f64; 2] {
        [self.beta_1, self.beta_2]
    }

    fn coefficients(&self, step: &mut Step) -> Self::Coefficients {
        let beta = self.beta_1;
        let now = step.bias_correction(beta);
        let weights = match self.variant {
            NadamVariant::Dozat => [beta / (1.0 - beta * (1.0 - now)), (1.0 - beta) / now],
            NadamVariant::Prime => [beta / now, (1.0 - beta) / now],
            NadamVariant::PyTorch => self.scheduled_weights(step.t),
        };
        (Moments::new(step, beta, self.beta_2, self.epsilon), weights)
    }

    #[inline(always)]
    fn update<T: Real>(&self, k: Self::Coefficients, _: T, g: T, [m, v]: &mut [T; 2]) -> T {
        let (k, [of_m, of_g]) = k;
        let g = k.track(m, v, g);
        (*m * of_m + g * of_g) / k.divisor(*v) * -k.lr
    }
}

impl NadamRule {
    fn scheduled_weights(&self, t: u64) -> [f64; 2] {
        let fading = 0.96_f64.powf(self.momentum_decay);
        let momentum = |faded: f64| self.beta_1 * (1.0 - 0.5 * faded);
        // The product soon vanishes beside 1, so computing it anew is cheap and needs no state.
        let (mut product, mut faded) = (1.0, 1.0);
        for _ in 0..t {
            faded *= fading;
            product *= momentum(faded);
            if product < f64::EPSILON / 4.0 {
                break;
            }
        }
        let faded = fading.powf(t as f64);
        let (now, next) = (momentum(faded), momentum(faded * fading));
        [next / (1.0 - product * next), (1.0 - now) / (1.0 - product)]
    }
}
