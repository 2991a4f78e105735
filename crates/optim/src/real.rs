//! The numbers that rules compute with.

use std::ops::{Add, Div, Mul, Sub};

/// The most norms that a rule may take.
#[cfg_attr(not(any(feature = "flex", feature = "ndarray")), allow(dead_code))]
pub(crate) const MAX_NORMS: usize = 2;

/// The share of the largest number that an average of squares, and what a step adds to it, may each
/// reach. Under a half, so that their sum fits after rounding.
const ROOM: f64 = 0.49;

/// A norm, in two parts that neither overflow nor underflow. It is `length / scale`.
#[derive(Clone, Copy)]
pub(crate) struct Norm<T> {
    /// A factor that brings the values near 1.
    pub scale: T,
    /// The norm of the values times `scale`.
    pub length: T,
}

/// The bound on a [`Norm::scale`] and on its inverse, in a type whose largest number is `largest`.
pub(crate) fn largest_scale(largest: f64) -> f64 {
    power_of_two_below(largest.powf(0.8))
}

/// The largest power of two that is at most `value`. Multiplying by one changes no rounding.
#[inline(always)]
pub(crate) fn power_of_two_below(value: f64) -> f64 {
    f64::from_bits(value.to_bits() & f64::INFINITY.to_bits())
}

/// The arithmetic that a rule may use. A value stands for any number of elements: a SIMD vector
/// in the CPU kernel, a whole tensor elsewhere. Constants are `f64` and go on the right.
pub(crate) trait Real:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    fn sqrt(self) -> Self;

    fn abs(self) -> Self;

    /// `other` where it is greater, else `self`.
    fn max(self, other: Self) -> Self;

    /// Zero where `test` is zero or less, else `self`.
    fn where_positive(self, test: Self) -> Self;

    /// −1, 0 or 1. A NaN stays one.
    fn sign(self) -> Self;

    /// The Euclidean norm over the whole tensor, in every element. A rule that calls it sets
    /// [`Rule::TAKES_NORMS`](crate::rule::Rule::TAKES_NORMS), calls it at most [`MAX_NORMS`] times,
    /// and takes no norm of a value that depends on another norm.
    fn norm(self) -> Norm<Self>;

    /// The largest finite number of the type that the arithmetic is in.
    fn largest(self) -> f64;

    /// `false` only if no magnitude is above `bound`. It lets the kernel skip work that would change
    /// nothing, and must never decide a result: how many elements it sees depends on the processor.
    fn may_exceed(self, bound: f64) -> bool;

    /// The nearest value within ±`bound`.
    fn clamped(self, bound: f64) -> Self;

    /// `other` where `test` is above `bound`, else `self`.
    fn replaced_where_above(self, test: Self, bound: f64, other: Self) -> Self;

    /// Zero where `self` is infinite, else `self`.
    fn finite_part(self) -> Self;

    /// Moves an exponential moving average towards `sample`.
    #[inline(always)]
    fn averaged_with(self, sample: Self, decay: f64) -> Self {
        self * decay + sample * (1.0 - decay)
    }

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
        let mut fitted = self.clamped(room.sqrt());
        if decay > 0.0 {
            let widest = self.clamped(room.sqrt() / (1.0 - decay).sqrt());
            fitted = widest.replaced_where_above(average, room, fitted);
        }
        fitted.unless_not_finite(self)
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
