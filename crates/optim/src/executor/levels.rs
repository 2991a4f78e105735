//! What the executors agree on about [packed state](Code): its random rounding and the range of its scales.
//!
//! A value is rounded up with the chance that keeps its expectation, because rounding to the nearest level
//! would undo every slow decay.

use crate::state::{Code, Packed};

/// The share of a packed residue that must round away with its parameter. Packing may have made it a
/// tie, which would be taken for an edit.
pub(super) const PACKED_RESIDUE_SHARE: f64 = 0.99;

/// Sixteen random bits for each element: `(first + STRIDE·index) mod 2¹⁶`. The four bytes of a word
/// share those of the first.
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

    pub fn of<T>(packed: &Packed<T>) -> Self {
        // The mixing function of SplitMix64.
        let mut bits = packed.seed.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        Self {
            first: (bits >> 48) as u32,
        }
    }
}

/// The largest finite number with three bits of mantissa. A byte keeps none larger.
pub(super) const LARGEST_LEVEL: f32 = f32::from_bits(0x7f70_0000);

/// How often the scale of a block doubles up to its top, which is the exponent of its largest value once
/// that is rounded up.
#[inline(always)]
pub(super) const fn octaves(code: Code) -> u32 {
    (1 << (8 - code.is_signed() as u32 - code.mantissa_bits())) - 1
}

/// The least top, as the exponent bits of an f32. The levels of a square are then normal numbers, and a
/// signed value that is subnormal has no chance to be rounded up.
#[inline(always)]
pub(super) const fn least_top(code: Code) -> u32 {
    octaves(code) + if code.is_signed() { 24 } else { 4 }
}
