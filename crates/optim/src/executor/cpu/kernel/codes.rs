//! One block of values to and from its words, in loops that the compiler vectorizes.

use crate::executor::cpu::simd::Single;
use crate::executor::levels::{self, Dither};
use crate::rule::Real;
use crate::state::{BLOCK, Code};

pub(super) type Block = [f32; BLOCK];

const HALF: usize = BLOCK / 2;
const QUARTER: usize = BLOCK / 4;

#[inline(always)]
pub(super) fn from_bf16(words: &[u32], values: &mut Block) {
    let (low, high) = values.split_at_mut(HALF);
    for ((low, high), word) in low.iter_mut().zip(high).zip(&words[..HALF]) {
        (*low, *high) = (f32::from_bits(word << 16), f32::from_bits(word & !0xffff));
    }
}

/// `bits` are the random ones of the first value.
#[inline(always)]
pub(super) fn to_bf16(values: &Block, bits: u32, words: &mut [u32]) {
    for (place, word) in words[..HALF].iter_mut().enumerate() {
        let mut rounded = [0; 2];
        for (half, rounded) in rounded.iter_mut().enumerate() {
            let index = half * HALF + place;
            let random = bits.wrapping_add(index as u32 * Dither::STRIDE) & 0xffff;
            // What is nearly infinite is not rounded up to it.
            let is_safe = values[index].abs() < 3.38e38;
            *rounded = values[index].to_bits() + if is_safe { random } else { 0 };
        }
        *word = rounded[0] >> 16 | rounded[1] & !0xffff;
    }
}

#[inline(always)]
pub(super) fn from_bytes(words: &[u32], unit: f32, values: &mut Block, code: Code) {
    for (place, &word) in words[..QUARTER].iter().enumerate() {
        for plane in 0..4 {
            let byte = Single::from_byte(word >> (8 * plane));
            values[plane * QUARTER + place] = levels::value(byte, Single(unit), code).0;
        }
    }
}

/// Also makes every value finite, so that none reaches the others.
#[inline(always)]
pub(super) fn unit_of(values: &mut Block, code: Code) -> f32 {
    // As whole numbers they may be compared in any order, and a negative one is above infinity.
    let counted = if code == Code::Signed8 { !0 >> 1 } else { !0 };
    let mut largest = 0;
    for value in &*values {
        largest = largest.max(value.to_bits() & counted);
    }
    let largest = match largest < f32::INFINITY.to_bits() {
        true => f32::from_bits(largest),
        false => largest_once_finite(values, code),
    };
    levels::unit(Single(largest), code).0
}

#[cold]
fn largest_once_finite(values: &mut Block, code: Code) -> f32 {
    assert!(
        code == Code::Signed8 || !values.iter().any(|&value| value < 0.0),
        "a rule keeps a negative value in a `Slot::square`; make it a `Slot::signed`"
    );
    // Positive, because a step is divided by the root of a square.
    for value in values.iter_mut().filter(|value| !value.is_finite()) {
        *value = 1e-45;
    }
    values
        .iter()
        .fold(0.0, |largest, value| value.abs().max(largest))
}

/// `bits` are the random ones of the first value.
#[inline(always)]
pub(super) fn to_bytes(values: &Block, per_root: Single, bits: u32, words: &mut [u32], code: Code) {
    // In the upper half of a signed number, the bits wrap by themselves and are centred on zero.
    let mut counter = (bits ^ 0x8000) << 16;
    for (place, word) in words[..QUARTER].iter_mut().enumerate() {
        let mut bytes = 0;
        for plane in 0..4 {
            let value = Single(values[plane * QUARTER + place]);
            let bits = counter.wrapping_add(((plane * QUARTER) as u32 * Dither::STRIDE) << 16);
            let dither = Single(bits as i32 as f32) * 0.5_f64.powi(32);
            let magnitude = if code == Code::Signed8 {
                value.abs()
            } else {
                value
            };
            let byte = levels::unrounded_byte(value, magnitude, per_root, dither, code);
            bytes |= byte.to_byte() << (8 * plane);
        }
        *word = bytes;
        counter = counter.wrapping_add(Dither::STRIDE << 16);
    }
}
