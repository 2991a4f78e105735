//! Packed state: a few blocks at a time are unpacked, updated by the f32 kernel and packed again.

use std::mem::take;

use bytemuck::{Pod, cast_slice_mut};

use super::buffers::{Buffers, split_off};
use super::host;
use super::isa::Isa;
use super::pass::{Pass, Sums, add};
use super::single::Single;
use crate::executor::levels::{self, Dither, PACKED_RESIDUE_SHARE};
use crate::state::{BLOCK, Code, Packed, RESIDUE};

/// The elements that are unpacked together. They stay in the first-level cache.
const STAGE: usize = 4 * BLOCK;

type Block = [f32; BLOCK];

/// A stretch of a [`Packed`] tensor.
pub(crate) struct Stretch<'a> {
    place: usize,
    code: Code,
    dither: Dither,
    words: &'a mut [u32],
    units: &'a mut [f32],
}

impl<'a> Stretch<'a> {
    pub(super) fn of(packed: &'a mut Packed) -> Self {
        Self {
            place: packed.place,
            code: packed.code,
            dither: Dither::of(packed),
            words: cast_slice_mut::<i32, u32>(host::write(&mut packed.words)),
            units: packed.units.as_mut().map(host::write).unwrap_or_default(),
        }
    }

    /// Splits off the blocks of the first `count` elements.
    pub(super) fn next(&mut self, count: usize) -> Self {
        let blocks = count.div_ceil(BLOCK);
        Self {
            words: split_off(&mut self.words, blocks * self.code.words_in_a_block()),
            units: split_off(&mut self.units, blocks),
            ..*self
        }
    }

    #[inline(always)]
    fn unpack(&self, first: usize, blocks: &mut [Block]) {
        for (index, values) in (first..).zip(blocks) {
            let words = &self.words[index * self.code.words_in_a_block()..];
            match self.code {
                Code::Bf16 => {
                    let (low, high) = values.split_at_mut(BLOCK / 2);
                    for ((low, high), word) in low.iter_mut().zip(high).zip(&words[..BLOCK / 2]) {
                        (*low, *high) =
                            (f32::from_bits(word << 16), f32::from_bits(word & !0xffff));
                    }
                }
                Code::Signed8 => from_bytes(words, self.units[index], values, Code::Signed8),
                Code::Square8 => from_bytes(words, self.units[index], values, Code::Square8),
            }
        }
    }

    /// `start` is the index of the first value in the whole tensor.
    #[inline(always)]
    fn pack(&mut self, first: usize, start: usize, blocks: &[Block]) {
        let mut bits = self
            .dither
            .first
            .wrapping_add((start as u32).wrapping_mul(Dither::STRIDE));
        for (index, values) in (first..).zip(blocks) {
            let words = &mut self.words[index * self.code.words_in_a_block()..];
            match self.code {
                Code::Bf16 => to_bf16(values, bits, words),
                Code::Signed8 => self.units[index] = to_bytes(values, bits, words, Code::Signed8),
                Code::Square8 => self.units[index] = to_bytes(values, bits, words, Code::Square8),
            }
            bits = bits.wrapping_add(Dither::BLOCK_STRIDE);
        }
    }
}

/// Runs `work` on `buffers` with all their state in f32.
pub(super) fn run<F: Pod, X, G>(
    mut pass: Pass<'_>,
    mut buffers: Buffers<'_, F, X, G>,
    work: &impl Fn(Pass<'_>, Buffers<'_, F, X, G>) -> Sums,
) -> Sums {
    if buffers.packed.is_empty() {
        return work(pass, buffers);
    }
    let (mut packed, isa) = (take(&mut buffers.packed), pass.plan.isa);
    if packed.iter().any(|stretch| stretch.place == RESIDUE) {
        pass.residue_share = PACKED_RESIDUE_SHARE as f32;
    }
    let mut unpacked = vec![[[0.0; BLOCK]; STAGE / BLOCK]; packed.len()];
    let (mut sums, origin) = (Sums::default(), buffers.start);
    while let Some(stage) = buffers.next(STAGE) {
        let (start, len) = (stage.start, stage.len());
        let (first, count) = ((start - origin) / BLOCK, len.div_ceil(BLOCK));
        let mut stage: Buffers<'_, F, X, G> = stage;
        for (stretch, blocks) in packed.iter().zip(&mut unpacked) {
            unpack(isa, stretch, first, &mut blocks[..count]);
            stage.state[stretch.place] = cast_slice_mut(&mut blocks.as_flattened_mut()[..len]);
        }
        sums = add(sums, work(pass, stage));
        if !pass.measures() {
            for (stretch, blocks) in packed.iter_mut().zip(&unpacked) {
                pack(isa, stretch, first, start, &blocks[..count]);
            }
        }
    }
    sums
}

fn unpack(isa: Isa, stretch: &Stretch<'_>, first: usize, blocks: &mut [Block]) {
    isa.with(
        #[inline(always)]
        || stretch.unpack(first, blocks),
    );
}

fn pack(isa: Isa, stretch: &mut Stretch<'_>, first: usize, start: usize, blocks: &[Block]) {
    isa.with(
        #[inline(always)]
        || stretch.pack(first, start, blocks),
    );
}

/// The random bits of element `place` of a block, whose first element has `bits`.
#[inline(always)]
fn bits_at(bits: u32, place: usize) -> u32 {
    bits.wrapping_add(place as u32 * Dither::STRIDE) & 0xffff
}

#[inline(always)]
fn to_bf16(values: &Block, bits: u32, words: &mut [u32]) {
    const HALF: usize = BLOCK / 2;
    for (place, word) in words[..HALF].iter_mut().enumerate() {
        let mut rounded = [0; 2];
        for (half, rounded) in rounded.iter_mut().enumerate() {
            let (value, random) = (
                values[half * HALF + place],
                bits_at(bits, half * HALF + place),
            );
            // What is nearly infinite is not rounded up to it.
            *rounded = value.to_bits() + if value.abs() < 3.38e38 { random } else { 0 };
        }
        *word = rounded[0] >> 16 | rounded[1] & !0xffff;
    }
}

const QUARTER: usize = BLOCK / 4;

#[inline(always)]
fn from_bytes(words: &[u32], unit: f32, values: &mut Block, code: Code) {
    for (plane, values) in values.as_chunks_mut::<QUARTER>().0.iter_mut().enumerate() {
        for (value, word) in values.iter_mut().zip(&words[..QUARTER]) {
            let byte = Single((word >> (8 * plane) & 0xff) as i32 as f32);
            *value = levels::value(byte, Single(unit), code).0;
        }
    }
}

/// Returns the unit.
#[inline(always)]
fn to_bytes(values: &Block, bits: u32, words: &mut [u32], code: Code) -> f32 {
    let (mut magnitudes, mut largest, mut negatives) = ([0.0; BLOCK], 0, 0);
    for (magnitude, &value) in magnitudes.iter_mut().zip(values) {
        *magnitude = levels::magnitude(Single(value)).0;
        // As whole numbers, they may be compared in any order.
        largest = largest.max(magnitude.to_bits());
        negatives |= u32::from(value < 0.0);
    }
    assert!(
        code != Code::Square8 || negatives == 0,
        "a rule keeps a negative value in a `Slot::square`; make it a `Slot::signed`"
    );
    let unit = levels::unit(Single(f32::from_bits(largest)), code);
    let (per_unit, mut bytes) = (Single(1.0) / unit, [0; BLOCK]);
    for (place, byte) in bytes.iter_mut().enumerate() {
        let (value, magnitude) = (Single(values[place]), Single(magnitudes[place]));
        let bits = Single(bits_at(bits, place) as i32 as f32);
        *byte = levels::byte(value, magnitude, per_unit, bits, code).to_byte();
    }
    for (place, word) in words[..QUARTER].iter_mut().enumerate() {
        let planes = bytes.as_chunks::<QUARTER>().0;
        *word = planes[0][place]
            | planes[1][place] << 8
            | planes[2][place] << 16
            | planes[3][place] << 24;
    }
    unit.0
}
