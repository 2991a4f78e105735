//! Values to and from the words of [packed state](crate::state::Code), by shifts and sums of their bits.
//!
//! Adding random bits below those that are kept, and then dropping them, rounds up with the chance that
//! keeps the mean. A value that is on a level stays there.

pub(crate) mod residue;
mod word;

use super::levels::{self, Dither, LARGEST_LEVEL};
use crate::state::{BLOCK, Code};

pub(super) use word::Word;

pub(super) const SIGN: u32 = 1 << 31;

/// The bits of an f32 that a byte has no room for.
#[inline(always)]
const fn dropped(code: Code) -> u32 {
    23 - code.mantissa_bits()
}

/// The [`Dither`] of a run of words, in the upper half of each lane, where it wraps by itself.
#[derive(Clone, Copy)]
pub(super) struct Random<W>(pub W);

impl<W: Word> Random<W> {
    #[inline(always)]
    pub fn after(self, elements: usize) -> Self {
        Self(self.0 + self.0.splat((elements as u32 * Dither::STRIDE) << 16))
    }

    #[inline(always)]
    fn under(self, bit: u32) -> W {
        self.0 >> self.0.splat(32 - bit)
    }
}

#[inline(always)]
pub(super) fn from_bf16<W: Word>(word: W) -> [W; 2] {
    [word << word.splat(16), word.upper_half()]
}

/// `high` lies half a block after `low`. A subnormal value becomes zero.
#[inline(always)]
pub(super) fn to_bf16<W: Word>([low, high]: [W; 2], random: Random<W>) -> W {
    #[inline(always)]
    fn dithered<W: Word>(value: W, random: Random<W>) -> W {
        // What is nearly infinite is not rounded up to it.
        let is_safe = value.abs().below(3.38e38);
        (value + (random.under(16) & is_safe)).unless(value.abs().below(f32::MIN_POSITIVE))
    }
    (dithered(low, random) >> low.splat(16))
        .with_upper_half(dithered(high, random.after(BLOCK / 2)))
}

/// The value of one of the four bytes of `word`.
#[inline(always)]
pub(super) fn from_byte<W: Word>(word: W, byte: usize, scale: W, code: Code) -> W {
    let word = word.byte_on_top(byte);
    let size = if code.is_signed() { word.abs() } else { word };
    let steps = size >> word.splat(24 - dropped(code));
    let level = scale + steps;
    if code.is_signed() {
        let above_scale = level.minus(scale);
        level.unsigned_min(above_scale.plus(above_scale)) | (word & word.splat(SIGN))
    } else {
        level.unless(steps.equals(word.splat(0)))
    }
}

/// The word of four values that are [`within_levels`]. A subnormal value gives the byte of zero.
#[inline(always)]
pub(super) fn to_word<W: Word>(values: [W; 4], random: Random<W>, scale: W, code: Code) -> W {
    let offset = random.under(dropped(code)) - scale;
    let (with_sign, mut bytes) = (offset + scale.splat(0x80 << dropped(code)), scale.splat(0));
    #[allow(clippy::needless_range_loop)]
    for byte in 0..4 {
        let value = values[byte];
        let steps = if code.is_signed() {
            let level = value.abs().max(value.abs().times(0.5).plus(scale));
            level + value.select(with_sign, offset)
        } else {
            (value + offset)
                .max(scale.splat(1 << dropped(code)))
                .unless(value.below(f32::MIN_POSITIVE))
        };
        bytes = bytes | ((steps >> scale.splat(dropped(code))) << scale.splat(8 * byte as u32));
    }
    if code.is_signed() {
        // Zero has no sign. The sum carries into the sign of every other byte.
        let sizes = scale.splat(0x7f7f_7f7f);
        bytes = bytes & (((bytes & sizes) + sizes) | sizes);
    }
    bytes
}

/// The scale of a block whose `largest` magnitude that is.
#[inline(always)]
pub(super) fn scale_under<W: Word>(largest: W, code: Code) -> W {
    let mantissa = largest.splat(23);
    let top = (largest + largest.splat((1 << dropped(code)) - 1)) >> mantissa;
    let top = top.unsigned_max(largest.splat(levels::least_top(code)));
    (top - largest.splat(levels::octaves(code))) << mantissa
}

/// Keeps a value that is not finite from reaching the others of its block. It becomes positive,
/// because a step is divided by the root of a square.
#[inline(always)]
pub(super) fn within_levels<W: Word>(value: W) -> W {
    let size = value
        .abs()
        .unsigned_min(value.splat(LARGEST_LEVEL.to_bits()));
    let is_finite = value.abs() - value.infinity();
    is_finite.select(
        size | (value & value.splat(SIGN)),
        value.splat(f32::MIN_POSITIVE.to_bits()),
    )
}
