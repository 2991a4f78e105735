//! A half-precision parameter and its residue, which together are exactly an f32 value.
//!
//! A residue counts only while that sum rounds to the stored parameter, which an edit ends.

use super::{SIGN, Word};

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
    let is_infinite = rounded.abs().equals(value.infinity());
    value.minus(rounded).unless(is_infinite)
}

/// The nearest f32 value that a bf16 can hold, with ties to even.
#[inline(always)]
pub(crate) fn nearest_bf16<W: Word>(value: W) -> W {
    let is_odd = (value >> value.splat(16)) & value.splat(1);
    ((value + value.splat(0x7fff) + is_odd) | value.nan_mask()).upper_half()
}

/// The same for an f16. A GPU's own cast may round towards zero, and a compiler may drop it with the cast back.
pub(crate) fn nearest_f16<W: Word>(value: W) -> W {
    let (size, whole) = (value.abs(), |bits| value.splat(bits));
    // 2⁻²⁴, the least f16, is the last place of all that are below 2⁻¹³.
    let (least, half_of_least, largest) = (
        whole(103 << 23),
        whole(102 << 23),
        whole(65504_f32.to_bits()),
    );
    let exponent = (size >> whole(23))
        .unsigned_max(whole(103))
        .unsigned_min(whole(113));
    let dropped = whole(126) - exponent;
    let is_odd = (size >> dropped) & whole(1);
    let rounded = (size + (whole(1 << 22) >> (whole(23) - dropped)) - whole(1) + is_odd) >> dropped
        << dropped;
    let rounded = (size - least).select((half_of_least - size).select(least, whole(0)), rounded);
    let rounded = (largest - rounded).select(value.infinity(), rounded);
    value
        .nan_mask()
        .select(value, rounded | (value & whole(SIGN)))
}
