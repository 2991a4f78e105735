//! A half-precision parameter and its residue, which together are exactly an f32 value.
//!
//! A residue counts only while that sum rounds to the stored parameter, which an edit ends.

use super::Word;

/// What must round to the `stored` parameter for its `residue` to count.
#[inline(always)]
pub(crate) fn tested<W: Word>(stored: W, residue: W, share: f32) -> W {
    stored.plus(residue.times(share))
}

/// The f32 value, given what [`tested`] has been `rounded` to.
#[inline(always)]
pub(crate) fn joined<W: Word>(stored: W, residue: W, rounded: W) -> W {
    rounded.equals(stored).select(stored.plus(residue), stored)
}

/// The residue of a `value` that is stored as `rounded`.
#[inline(always)]
pub(crate) fn left_over<W: Word>(value: W, rounded: W) -> W {
    let is_infinite = rounded.abs().equals(value.splat(f32::INFINITY.to_bits()));
    value.minus(rounded).unless(is_infinite)
}
