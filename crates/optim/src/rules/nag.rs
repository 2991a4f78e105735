use super::declare::optimizer;
use super::momentum::accelerate;
use crate::rule::{Real, Robust, Rule, Slot, Step};

optimizer! {
    /// Nesterov's accelerated gradient: momentum with the gradient taken where the velocity leads.
    ///
    /// ```text
    /// Δ ← ρ·Δ − η·g
    /// x ← x + ρ·Δ − η·g
    /// ```
    ///
    /// An optimizer only sees the gradient at the stored parameter, so what is stored is the look-ahead
    /// point: the textbook's iterate plus ρ·Δ. The book calls this form NAG′.
    ///
    /// Sutskever, Martens, Dahl and Hinton, *On the Importance of Initialization and Momentum in Deep
    /// Learning*, 2013.
    ///
    /// ```
    /// use burn::{optim::Optimizer, prelude::*};
    /// use descent_optim::NagConfig;
    ///
    /// let optimizer = NagConfig::new().build();
    /// let [x, g] = [1.0, 2.0].map(|v| Tensor::<1>::from_floats([v], &Device::default()));
    /// let (x, _state) = optimizer.step(0.1, x, g, None);
    /// // 1 + 0.9·(−0.2) − 0.2
    /// assert!((x.into_scalar::<f64>() - 0.62).abs() < 1e-5);
    /// ```
    Nag(lr = 0.001) {
        /// ρ, the decay of the velocity.
        momentum: f64 = 0.9, in DECAY;
    }
}

impl Rule<1> for NagRule {
    const KIND: &str = "nag";
    const SLOTS: [Slot; 1] = [Slot::signed("velocity")];
    const USUAL_DECAY_IS_COUPLED: bool = true;

    type Coefficients = f64;

    fn coefficients(&self, step: &mut Step) -> f64 {
        step.lr
    }

    #[inline(always)]
    fn update<T: Real>(&self, lr: f64, _: T, g: T, [delta]: &mut [T; 1]) -> T {
        look_ahead(delta, g * -lr, self.momentum)
    }
}

/// Adds `push` to the velocity, and returns how far the look-ahead point moves.
#[inline(always)]
pub(super) fn look_ahead<T: Real>(velocity: &mut T, push: T, momentum: f64) -> T {
    (accelerate(velocity, push, momentum) * momentum).saturating_add(push)
}
