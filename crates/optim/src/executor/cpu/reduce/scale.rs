//! Multiplies gradients by a factor, in place.

use std::ops::Mul;

use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::DType;

use crate::executor::cpu::layout::host::{self, accepts};
use crate::executor::cpu::layout::{Elem, close_gaps};
use crate::executor::cpu::simd::Isa;
use crate::executor::cpu::threads::{self, PART};
use crate::executor::gradient::Scale;

fn elements<E: Elem>(isa: Isa, tensor: &mut DispatchTensor) -> &mut [E] {
    close_gaps::<E>(isa, tensor);
    host::write_unordered(tensor)
}

enum Part<'a> {
    F32(&'a mut [f32]),
    F64(&'a mut [f64]),
}

/// Returns whether it has scaled each. It leaves those in half precision or on another device.
pub(in crate::executor) fn scale(
    isa: Isa,
    tensors: &mut [DispatchTensor],
    factor: Scale,
) -> Vec<bool> {
    let (mut parts, mut is_scaled, mut len) = (Vec::new(), vec![true; tensors.len()], 0);
    for (tensor, is_scaled) in tensors.iter_mut().zip(&mut is_scaled) {
        len += tensor.shape().num_elements();
        match tensor.dtype() {
            DType::F32 if accepts(tensor) => {
                parts.extend(elements(isa, tensor).chunks_mut(PART).map(Part::F32));
            }
            DType::F64 if accepts(tensor) => {
                parts.extend(elements(isa, tensor).chunks_mut(PART).map(Part::F64));
            }
            _ => *is_scaled = false,
        }
    }
    threads::for_each(&mut parts, len, |part| {
        isa.with(
            #[inline(always)]
            || match part {
                Part::F32(values) => {
                    for value in values.iter_mut() {
                        *value = factor.applied_to(Single(*value)).0;
                    }
                }
                Part::F64(values) => {
                    for value in values.iter_mut() {
                        *value = factor.applied_to(*value);
                    }
                }
            },
        );
    });
    is_scaled
}

/// An f32 that takes a factor as the kernel's registers do.
struct Single(f32);

impl Mul<f64> for Single {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        Self(self.0 * factor as f32)
    }
}
