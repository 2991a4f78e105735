//! Whole blocks of values to the bytes of [packed state](crate::state::Code).

use bytemuck::{cast_slice, cast_slice_mut};

use crate::executor::codes::{Random, SIGN, scale_under, to_word, within_levels};
use crate::executor::cpu::simd::{CpuWord, Lane};
use crate::executor::levels::{Dither, LARGEST_LEVEL};
use crate::state::{BLOCK, Code};

pub(super) type Block = [f32; BLOCK];

impl<W: CpuWord> Random<W> {
    #[inline(always)]
    pub fn at(any: W, element: usize) -> Self {
        let step = Dither::STRIDE << 16;
        Self(any.ramp((element as u32).wrapping_mul(step), step))
    }

    /// Makes them the bits of a certain tensor and step.
    #[inline(always)]
    pub fn with(self, dither: Dither) -> Self {
        Self(self.0 + self.0.splat(dither.first << 16))
    }
}

/// Writes the words of a block, and returns its scale.
#[inline(always)]
pub(super) fn to_bytes<W: CpuWord>(
    values: &mut Block,
    mut random: Random<W>,
    words: &mut [u32],
    code: Code,
) -> f32 {
    let any = random.0;
    let scale = scale_of(any, values, code);
    let (values, base): (&[W::Lanes], _) = (cast_slice(values), any.splat(scale));
    let words: &mut [W::Lanes] = cast_slice_mut(&mut words[..BLOCK / 4]);
    let plane = BLOCK / 4 / W::LANES;
    let mut place = 0;
    while place < plane {
        let of_word = [
            any.with(values[place]),
            any.with(values[plane + place]),
            any.with(values[2 * plane + place]),
            any.with(values[3 * plane + place]),
        ];
        words[place] = to_word(of_word, random, base, code).lanes();
        (random, place) = (random.after(W::LANES), place + 1);
    }
    f32::from_bits(scale)
}

/// Also brings every value within the levels.
#[inline(always)]
fn scale_of<W: CpuWord>(any: W, values: &mut Block, code: Code) -> u32 {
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
    scale_under(Lane(largest), code).0
}

#[cold]
fn largest_once_in_range(values: &mut Block, code: Code) -> f32 {
    assert!(
        code.is_signed() || !values.iter().any(|&value| value <= -f32::MIN_POSITIVE),
        "a rule keeps a negative value in a `Slot::square`; make it a `Slot::signed`"
    );
    let mut largest = 0.0;
    for value in values {
        *value = within_levels(Lane::of(*value)).value();
        largest = value.abs().max(largest);
    }
    largest
}
