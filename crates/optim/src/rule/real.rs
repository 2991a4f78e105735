//! The numbers that rules compute with.

use std::ops::{Add, Div, Mul, Neg, Sub};

/// The most norms that a rule may take.
pub(crate) const MAX_NORMS: usize = 2;

/// The arithmetic that a [`Rule`](super::Rule) may use.
///
/// A value stands for any number of elements: a SIMD register on a CPU, a whole tensor elsewhere. It
/// is computed in f32, or in f64 for an f64 parameter. Constants are `f64`, and go on the right.
///
/// Every method means the same on every device, also for infinite and NaN arguments, and none panics on
/// a value. The operators are those of IEEE 754. A constant is first rounded to the type of the
/// arithmetic, so in f32 one beyond its range is infinite.
///
/// Only Descent implements this trait, so it can gain operations.
pub trait Real:
    Primitives
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + Div<f64, Output = Self>
{
    /// `value` in every element, whatever `self` holds.
    fn constant(self, value: f64) -> Self;

    /// The square root, which is NaN below zero.
    fn sqrt(self) -> Self;

    /// The magnitude.
    fn abs(self) -> Self;

    /// −1, 0 or 1. A NaN stays one.
    fn sign(self) -> Self;

    /// `other` where it is greater, else `self`. So a NaN `self` stays, and a NaN `other` is ignored.
    fn max(self, other: Self) -> Self;

    /// `other` where it is less, else `self`. So a NaN `self` stays, and a NaN `other` is ignored.
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        -(-self).max(-other)
    }

    /// The nearest value from `low` to `high`: the [`max`](Self::max) with `low`, then the
    /// [`min`](Self::min) with `high`. So crossed bounds give `high`, a NaN bound is ignored, and a NaN
    /// `self` stays.
    fn clamp(self, low: f64, high: f64) -> Self;

    /// `otherwise` where `self` is zero or less, else `then`, which a NaN gives too.
    #[inline(always)]
    fn if_positive(self, then: Self, otherwise: Self) -> Self {
        self.if_above(0.0, then, otherwise)
    }

    /// Moves an exponential moving average towards `sample`: decay·self + (1 − decay)·sample.
    #[inline(always)]
    fn averaged_with(self, sample: Self, decay: f64) -> Self {
        self * decay + sample * (1.0 - decay)
    }

    /// The Euclidean norm over the whole tensor, in every element. An infinite entry, as in a mask,
    /// counts as zero. A NaN makes the norm NaN.
    ///
    /// # Panics
    ///
    /// Unless the rule sets [`TAKES_NORMS`](super::Rule::TAKES_NORMS), takes at most two in a step,
    /// and takes none of a value that depends on another.
    #[inline(always)]
    fn norm(self) -> Self {
        let Norm { scale, length } = self.finite_part().norm_in_parts();
        length / scale
    }
}

/// What an executor provides besides [`Real`]. It is no part of the public API.
pub trait Primitives: Copy {
    /// `otherwise` where `self` is at most `bound`, else `then`.
    #[doc(hidden)]
    fn if_above(self, bound: f64, then: Self, otherwise: Self) -> Self;

    /// Zero where `test` is zero or less, else `self`.
    #[doc(hidden)]
    fn where_positive(self, test: Self) -> Self;

    /// Zero where `self` is infinite, else `self`.
    #[doc(hidden)]
    fn finite_part(self) -> Self;

    #[doc(hidden)]
    fn norm_in_parts(self) -> Norm<Self>;

    /// The largest finite number of the type that the arithmetic is in.
    #[doc(hidden)]
    fn largest(self) -> f64;

    /// `false` only if no magnitude is above `bound`. It lets the kernel skip work that would change
    /// nothing, and must never decide a result: how many elements it sees depends on the processor.
    #[doc(hidden)]
    fn may_exceed(self, _bound: f64) -> bool {
        true
    }
}

/// A norm, in two parts that neither overflow nor underflow. It is `length / scale`.
#[derive(Clone, Copy)]
pub struct Norm<T> {
    /// A factor that brings the values near 1.
    pub(crate) scale: T,
    /// The norm of the values times `scale`.
    pub(crate) length: T,
}
