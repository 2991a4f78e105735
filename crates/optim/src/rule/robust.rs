//! Arithmetic that stays finite for finite gradients of any size.

use super::Real;

/// The share of the largest number that an average of squares, and what a step adds to it, may each
/// reach. Under a half, so that their sum fits after rounding.
const ROOM: f64 = 0.49;

/// The bound on a norm's scale and on its inverse, in a type whose largest number is `largest`.
pub(crate) fn largest_scale(largest: f64) -> f64 {
    power_of_two_below(largest.powf(0.8))
}

/// The largest power of two that is at most `value`. Multiplying by one changes no rounding.
#[inline(always)]
pub(crate) fn power_of_two_below(value: f64) -> f64 {
    f64::from_bits(value.to_bits() & f64::INFINITY.to_bits())
}

pub(crate) trait Robust: Real {
    /// Moves an exponential moving average towards the square of `sample`, which may be too large
    /// for the type as long as its share in the average is not.
    #[inline(always)]
    fn averaged_with_square(self, sample: Self, decay: f64) -> Self {
        let weight = 1.0 - decay;
        let shrink = power_of_two_below(weight.sqrt());
        let shrunk = sample * shrink;
        self * decay + shrunk * shrunk * (weight / (shrink * shrink))
    }

    /// `self`, cut down where its square would make the `average` with that `decay` overflow. A
    /// method that divides by the root of the average then still takes a step of the right size.
    #[inline(always)]
    fn fitted_to(self, average: Self, decay: f64) -> Self {
        let room = ROOM * self.largest();
        if !self.may_exceed(room.sqrt()) {
            return self;
        }
        let widest = self.clamped(room.sqrt() / (1.0 - decay).sqrt());
        let fitted = average.if_above(room, self.clamped(room.sqrt()), widest);
        fitted.unless_not_finite(self)
    }

    /// `self`, cut down so that `times` as much can be squared and added to another such square.
    #[inline(always)]
    fn squarable(self, times: f64) -> Self {
        let bound = (ROOM * self.largest()).sqrt() / times;
        if !self.may_exceed(bound) {
            return self;
        }
        self.clamped(bound).unless_not_finite(self)
    }

    /// `self + push`, which stops at the largest finite number.
    #[inline(always)]
    fn saturating_add(self, push: Self) -> Self {
        let sum = self + push;
        if !sum.may_exceed(self.largest()) {
            return sum;
        }
        sum.clamped(self.largest()).unless_not_finite(push)
    }

    /// The nearest value within ±`bound`.
    #[inline(always)]
    fn clamped(self, bound: f64) -> Self {
        self.clamp(-bound, bound)
    }

    /// NaN where `source` is not finite, so that clamping does not hide a broken gradient.
    #[inline(always)]
    fn unless_not_finite(self, source: Self) -> Self {
        self + source * 0.0
    }

    /// √(self + ε), or √self + ε when ε is not `inside`.
    #[inline(always)]
    fn guarded_sqrt(self, epsilon: f64, inside: bool) -> Self {
        if inside {
            (self + epsilon).sqrt()
        } else {
            self.sqrt() + epsilon
        }
    }
}

impl<T: Real> Robust for T {}
