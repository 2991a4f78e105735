//! The types that a tensor's elements are stored in.

use burn::tensor::Element;
use bytemuck::Pod;
use half::slice::HalfFloatSliceExt;
use half::{bf16, f16};

use crate::executor::codes::residue::nearest_bf16;
use crate::executor::cpu::simd::Lane;

pub(crate) trait Elem: Element + Pod {}

impl<E: Element + Pod> Elem for E {}

pub(crate) trait Widen: Elem {
    fn widen(from: &[Self], to: &mut [f32]);
}

pub(crate) trait Half: Widen {
    /// Rounds to nearest, ties to even.
    fn narrow(from: &[f32], to: &mut [Self]);
}

impl Widen for f32 {
    #[inline(always)]
    fn widen(from: &[Self], to: &mut [f32]) {
        to.copy_from_slice(from);
    }
}

impl Widen for f16 {
    #[inline(always)]
    fn widen(from: &[Self], to: &mut [f32]) {
        from.convert_to_f32_slice(to);
    }
}

impl Half for f16 {
    #[inline(always)]
    fn narrow(from: &[f32], to: &mut [Self]) {
        to.convert_from_f32_slice(from);
    }
}

// A bf16 is the upper half of an f32. The `half` crate's conversions branch.
impl Widen for bf16 {
    #[inline(always)]
    fn widen(from: &[Self], to: &mut [f32]) {
        for (to, from) in to.iter_mut().zip(from) {
            *to = f32::from_bits(u32::from(from.to_bits()) << 16);
        }
    }
}

impl Half for bf16 {
    #[inline(always)]
    fn narrow(from: &[f32], to: &mut [Self]) {
        for (to, from) in to.iter_mut().zip(from) {
            *to = Self::from_bits((nearest_bf16(Lane::of(*from)).0 >> 16) as u16);
        }
    }
}
