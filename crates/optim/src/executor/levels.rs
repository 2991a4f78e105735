//! Rounding state at random, and the 256 levels of the 8-bit codes.
//!
//! The levels are evenly spaced in the root of a value, which leaves room for small values beside a
//! large one. The root is rounded up with the chance that keeps its expectation, because rounding to
//! the nearest level would undo every slow decay.

use crate::rule::Real;
use crate::state::{BLOCK, Code, Packed};

/// The share of a packed residue that must round away with its parameter. Packing may have made it a
/// tie, which would be taken for an edit.
pub(super) const PACKED_RESIDUE_SHARE: f64 = 0.99;

/// Sixteen random bits for each element: `(first + STRIDE·index) mod 2¹⁶`.
///
/// Those of one element are independent from step to step, which is what keeps its mean. Those of one
/// step are evenly spread, and every backend can compute them.
#[derive(Clone, Copy)]
pub(super) struct Dither {
    pub first: u32,
}

impl Dither {
    /// 2¹⁶ over the golden ratio.
    pub const STRIDE: u32 = 40_503;
    pub const BLOCK_STRIDE: u32 = (Self::STRIDE * BLOCK as u32) & 0xffff;

    pub fn of<T>(packed: &Packed<T>) -> Self {
        // The mixing function of SplitMix64.
        let seed = packed
            .step
            .wrapping_mul(16)
            .wrapping_add(packed.place as u64);
        let mut bits = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        Self {
            first: (bits >> 48) as u32,
        }
    }
}

#[inline(always)]
fn top(code: Code) -> f64 {
    if code == Code::Signed8 { 127.0 } else { 255.0 }
}

/// Zero for a value that is not finite, so that it does not reach the others of its block.
#[inline(always)]
pub(super) fn magnitude<T: Real>(value: T) -> T {
    value
        .abs()
        .if_above(value.largest(), value.constant(0.0), value.abs())
}

/// The unit of a block. Neither it nor its inverse nor any level leaves the normal numbers.
#[inline(always)]
pub(super) fn unit<T: Real>(largest_magnitude: T, code: Code) -> T {
    largest_magnitude.clamp(1e-33, 3e38) * (top(code) * top(code)).recip()
}

/// What takes the root of a value to its level.
#[inline(always)]
pub(super) fn per_root<T: Real>(unit: T) -> T {
    unit.constant(1.0) / unit.sqrt()
}

/// The byte of a `value` with that `magnitude` is the whole number nearest to this. `dither` is
/// random, from −½ to ½.
#[inline(always)]
pub(super) fn unrounded_byte<T: Real>(
    value: T,
    magnitude: T,
    per_root: T,
    dither: T,
    code: Code,
) -> T {
    let root = magnitude.sqrt() * per_root;
    let level = root.if_above(top(code), root.constant(top(code)), root);
    match code {
        Code::Signed8 => value.if_positive(level, -level) + dither + 128.0,
        // A step is divided by its root, so only zero becomes zero.
        _ => (level + dither)
            .max(value.constant(1.0))
            .where_positive(value),
    }
}

#[inline(always)]
pub(super) fn value<T: Real>(byte: T, unit: T, code: Code) -> T {
    match code {
        Code::Signed8 => (byte - 128.0) * (byte - 128.0).abs() * unit,
        _ => byte * byte * unit,
    }
}
