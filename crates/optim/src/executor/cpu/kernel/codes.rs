//! Values to and from the words of [packed state](crate::state::Code), by shifts and sums of their bits.
//!
//! Adding random bits below those that are kept, and then dropping them, rounds up with the chance that
//! keeps the mean. A value that is on a level stays there.

use bytemuck::{cast_slice, cast_slice_mut};

use crate::executor::cpu::simd::Word;
use crate::executor::levels::{self, Dither, LARGEST_LEVEL};
use crate::state::{BLOCK, Code};

pub(super) type Block = [f32; BLOCK];

const SIGN: u32 = 1 << 31;

/// The bits of an f32 that a byte has no room for.
#[inline(always)]
const fn dropped(code: Code) -> u32 {
    23 - code.mantissa_bits()
}

/// The [`Dither`] of a run of words, in the upper half of each lane, where it wraps by itself.
#[derive(Clone, Copy)]
pub(super) struct Random<W>(W);

impl<W: Word> Random<W> {
    #[inline(always)]
    pub fn at(any: W, element: usize) -> Self {
        let step = Dither::STRIDE << 16;
        Self(any.ramp((element as u32).wrapping_mul(step), step))
    }

    #[inline(always)]
    pub fn after(self, elements: usize) -> Self {
        Self(self.0 + self.0.splat((elements as u32 * Dither::STRIDE) << 16))
    }

    /// Makes them the bits of a certain tensor and step.
    #[inline(always)]
    pub fn with(self, dither: Dither) -> Self {
        Self(self.0 + self.0.splat(dither.first << 16))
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
pub(super) fn from_byte<W: Word>(word: W, byte: usize, unit: W, code: Code) -> W {
    let word = word.byte_on_top(byte);
    let size = if code.is_signed() { word.abs() } else { word };
    let steps = size >> word.splat(24 - dropped(code));
    let level = unit + steps;
    if code.is_signed() {
        let above_unit = level.minus(unit);
        level.unsigned_min(above_unit.plus(above_unit)) | (word & word.splat(SIGN))
    } else {
        level.unless(steps.equals(word.splat(0)))
    }
}

/// Writes the words of a block, and returns its unit. A subnormal value gives the byte of zero.
#[inline(always)]
pub(super) fn to_bytes<W: Word>(
    values: &mut Block,
    mut random: Random<W>,
    words: &mut [u32],
    code: Code,
) -> f32 {
    let any = random.0;
    let unit = unit_of(any, values, code);
    let (values, base): (&[W::Lanes], _) = (cast_slice(values), any.splat(unit));
    let words: &mut [W::Lanes] = cast_slice_mut(&mut words[..BLOCK / 4]);
    let plane = BLOCK / 4 / W::LANES;
    let mut place = 0;
    while place < plane {
        let offset = random.under(dropped(code)) - base;
        let (with_sign, mut bytes) = (offset + any.splat(0x80 << dropped(code)), any.splat(0));
        for byte in 0..4 {
            let value = any.with(values[byte * plane + place]);
            let steps = if code.is_signed() {
                let level = value.abs().max(value.abs().times(0.5).plus(base));
                level + value.select(with_sign, offset)
            } else {
                (value + offset)
                    .max(any.splat(1 << dropped(code)))
                    .unless(value.below(f32::MIN_POSITIVE))
            };
            bytes = bytes | ((steps >> any.splat(dropped(code))) << any.splat(8 * byte as u32));
        }
        if code.is_signed() {
            // Zero has no sign. The sum carries into the sign of every other byte.
            let sizes = any.splat(0x7f7f_7f7f);
            bytes = bytes & (((bytes & sizes) + sizes) | sizes);
        }
        words[place] = bytes.lanes();
        (random, place) = (random.after(W::LANES), place + 1);
    }
    f32::from_bits(unit)
}

/// Also brings every value within the levels, so that one that is not finite does not reach the others.
#[inline(always)]
fn unit_of<W: Word>(any: W, values: &mut Block, code: Code) -> u32 {
    // As whole numbers they may be compared in any order, and a negative one is above infinity.
    let counted = any.splat(if code.is_signed() { !SIGN } else { !0 });
    let mut largest = any.splat(0);
    for &lanes in cast_slice::<f32, W::Lanes>(values) {
        largest = largest.unsigned_max(any.with(lanes) & counted);
    }
    let mut largest = largest.largest_lane();
    if largest > LARGEST_LEVEL.to_bits() {
        largest = largest_once_in_range(values, code).to_bits();
    }
    let top = (largest + (1 << dropped(code)) - 1) >> 23;
    (top.max(levels::least_top(code)) - levels::octaves(code)) << 23
}

#[cold]
fn largest_once_in_range(values: &mut Block, code: Code) -> f32 {
    assert!(
        code.is_signed() || !values.iter().any(|&value| value <= -f32::MIN_POSITIVE),
        "a rule keeps a negative value in a `Slot::square`; make it a `Slot::signed`"
    );
    let mut largest = 0.0;
    for value in values {
        *value = match value.is_finite() {
            true => value.clamp(-LARGEST_LEVEL, LARGEST_LEVEL),
            // Positive, because a step is divided by the root of a square.
            false => f32::MIN_POSITIVE,
        };
        largest = value.abs().max(largest);
    }
    largest
}
