//! The Euclidean norm of gradients, in one read of their buffers.
//!
//! Squares are added in f64 and in a fixed order, so the result has the same bits for any
//! instruction set and any number of threads.

use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::DType;
use half::{bf16, f16};

use crate::executor::cpu::layout::{Widen, unordered};
use crate::executor::cpu::simd::Isa;
use crate::executor::cpu::threads;
use crate::executor::squares::root_of_wide;

/// Independent sums, enough to keep the widest processor's adders busy.
const SUMS: usize = 32;

/// The unit of work.
const PART: usize = 1 << 16;

#[derive(Clone, Copy)]
enum Part<'a> {
    F32(&'a [f32]),
    F64(&'a [f64]),
    F16(&'a [f16]),
    BF16(&'a [bf16]),
}

/// The norm of all `tensors` as one vector. The kernel must be able to reach them.
pub(in crate::executor) fn norm(isa: Isa, tensors: &mut [DispatchTensor]) -> f64 {
    let (mut parts, mut len) = (Vec::new(), 0);
    for tensor in tensors {
        len += tensor.shape().num_elements();
        match tensor.dtype() {
            DType::F64 => parts.extend(unordered(isa, tensor).chunks(PART).map(Part::F64)),
            DType::F16 => parts.extend(unordered(isa, tensor).chunks(PART).map(Part::F16)),
            DType::BF16 => parts.extend(unordered(isa, tensor).chunks(PART).map(Part::BF16)),
            _ => parts.extend(unordered(isa, tensor).chunks(PART).map(Part::F32)),
        }
    }
    let of_f64 = parts.iter().any(|part| matches!(part, Part::F64(_)));
    let squares = |scale: f64| -> f64 {
        let mut sums: Vec<_> = parts.iter().map(|&part| (part, 0.0)).collect();
        threads::for_each(&mut sums, len, |(part, sum)| {
            *sum = part.squares(isa, scale)
        });
        sums.iter().fold(0.0, |total, (_, sum)| total + sum)
    };
    root_of_wide(squares(1.0), of_f64, squares)
}

impl Part<'_> {
    fn squares(self, isa: Isa, scale: f64) -> f64 {
        let sum = match self {
            Self::F64(values) => return squares(isa, values, |value| value * scale),
            Self::F32(values) => squares(isa, values, f64::from),
            Self::F16(values) => widened_squares(isa, values),
            Self::BF16(values) => widened_squares(isa, values),
        };
        sum * scale * scale
    }
}

fn widened_squares<H: Widen>(isa: Isa, values: &[H]) -> f64 {
    let mut buffer = [0.0; 2048];
    let of_block = |block: &[H]| {
        let wide = &mut buffer[..block.len()];
        isa.with(
            #[inline(always)]
            || H::widen(block, wide),
        );
        squares(isa, wide, f64::from)
    };
    values.chunks(2048).map(of_block).sum()
}

fn squares<E: Copy>(isa: Isa, values: &[E], widen: impl Fn(E) -> f64) -> f64 {
    let (groups, tail) = values.as_chunks::<SUMS>();
    let sums = isa.with(
        #[inline(always)]
        || {
            let mut sums = [0.0; SUMS];
            for group in groups {
                for place in 0..SUMS {
                    let value = widen(group[place]);
                    sums[place] += value * value;
                }
            }
            sums
        },
    );
    let tail = tail.iter().map(|&value| widen(value) * widen(value));
    sums.into_iter().chain(tail).sum()
}
