//! Lets the codecs of the CPU kernel write a GPU's too.

use super::Value;
use crate::executor::codes::{SIGN, Word};

impl Word for Value<'_> {
    fn splat(self, bits: u32) -> Self {
        self.block.whole(bits)
    }

    fn equals(self, other: Self) -> Self {
        self.is(other).mask()
    }

    fn max(self, other: Self) -> Self {
        // With the sign flipped, signed numbers are in the order of unsigned ones.
        let sign = self.splat(SIGN);
        (self + sign).is_before(other + sign).choose(other, self)
    }

    fn unsigned_max(self, other: Self) -> Self {
        self.is_before(other).choose(other, self)
    }

    fn unsigned_min(self, other: Self) -> Self {
        self.is_before(other).choose(self, other)
    }

    fn unless(self, mask: Self) -> Self {
        self & (self.splat(!0) - mask)
    }

    fn select(self, then: Self, otherwise: Self) -> Self {
        self.is_before(self.splat(SIGN)).choose(otherwise, then)
    }

    fn plus(self, other: Self) -> Self {
        self.real_add(other)
    }

    fn minus(self, other: Self) -> Self {
        self.opaque().real_sub(other.opaque())
    }

    fn times(self, factor: f32) -> Self {
        self.real_mul(self.block.real(factor))
    }

    fn below(self, bound: f32) -> Self {
        let sign = self.splat(SIGN);
        (self + sign)
            .is_before(self.splat(bound.to_bits() + SIGN))
            .mask()
    }

    fn nan_mask(self) -> Self {
        self.is_nan().mask()
    }

    fn infinity(self) -> Self {
        self.block.real(f32::INFINITY)
    }
}
