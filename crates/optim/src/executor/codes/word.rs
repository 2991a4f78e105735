//! Lanes of 32 bits that are both whole numbers and f32 values, for the codes that state is stored in.

use std::ops::{Add, BitAnd, BitOr, Shl, Shr, Sub};

/// The operators are those of whole numbers, and wrap. A comparison sets all bits where it holds.
pub(crate) trait Word:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + Shl<Output = Self>
    + Shr<Output = Self>
{
    fn splat(self, bits: u32) -> Self;

    fn equals(self, other: Self) -> Self;
    /// Of signed numbers.
    fn max(self, other: Self) -> Self;
    fn unsigned_max(self, other: Self) -> Self;
    fn unsigned_min(self, other: Self) -> Self;

    /// Zero where `mask` is set.
    fn unless(self, mask: Self) -> Self;
    /// `then` where the highest bit of `self` is set, as by a comparison or in a negative value.
    fn select(self, then: Self, otherwise: Self) -> Self;

    /// The lower half of `self`, whose upper half is zero, and the upper half of `other`.
    #[inline(always)]
    fn with_upper_half(self, other: Self) -> Self {
        self | other.upper_half()
    }

    /// One of the four bytes as the highest, with zeros below it.
    #[inline(always)]
    fn byte_on_top(self, byte: usize) -> Self {
        self >> self.splat(8 * byte as u32) << self.splat(24)
    }

    // As f32 values.
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    fn times(self, factor: f32) -> Self;
    /// Of a value that is no NaN, or of a magnitude. `bound` is positive.
    fn below(self, bound: f32) -> Self;
    fn nan_mask(self) -> Self;

    /// The bits of ∞, to compare with.
    #[inline(always)]
    fn infinity(self) -> Self {
        self.splat(f32::INFINITY.to_bits())
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self & self.splat(!0 >> 1)
    }

    #[inline(always)]
    fn upper_half(self) -> Self {
        self & self.splat(!0xffff)
    }
}
