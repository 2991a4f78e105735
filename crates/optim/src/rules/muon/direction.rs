//! The part of Muon that works on each element.

use crate::rule::{Real, Rule, Slot, Step};
use crate::rules::sgd::SgdRule;

/// Updates the momentum, and moves a tensor of zeros to the first X.
///
/// The first slot holds the decayed sum of the gradients, m/(1 − μ), as in Burn's Muon. Only the Adam step
/// uses the second.
#[derive(Clone, Copy)]
pub(super) struct Direction {
    pub sgd: SgdRule,
    /// Multiplies the sum first, so that m stays the same when a schedule changes μ.
    pub rescale: Option<f64>,
    /// The least norm that the result is divided by. With `None` it is not divided at all.
    pub least_norm: Option<f64>,
}

impl Rule<2> for Direction {
    const KIND: &str = "muon";
    const SLOTS: [Slot; 2] = [Slot::direction("momentum"), Slot::square("mean_square")];
    const TAKES_NORMS: bool = true;
    const USUAL_SLOTS: usize = 1;

    type Coefficients = (f64, f64);

    fn uses(&self) -> [bool; 2] {
        [self.sgd.momentum > 0.0, false]
    }

    fn coefficients(&self, step: &mut Step) -> (f64, f64) {
        // At a rate of −1, the move of SGD is its direction.
        self.sgd.coefficients(&mut Step { lr: -1.0, ..*step })
    }

    #[inline(always)]
    fn update<T: Real>(&self, k: (f64, f64), x: T, g: T, [sum, _]: &mut [T; 2]) -> T {
        if let Some(factor) = self.rescale {
            *sum = *sum * factor;
        }
        let direction = self.sgd.update(k, x, g, std::array::from_mut(sum));
        let Some(least_norm) = self.least_norm else {
            return direction;
        };
        let norm = direction.norm_in_parts();
        let least = norm.scale * least_norm;
        direction * norm.scale / norm.length.max(least)
    }
}
