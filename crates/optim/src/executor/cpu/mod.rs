//! The executor for Flex and NdArray: one pass over the buffers, in place.
//!
//! Every operation in it is exactly rounded and none is fused, so the result is the same bits for
//! any instruction set and any number of threads.

mod buffers;
mod half;
mod host;
pub(crate) mod isa;
mod kernel;
pub(crate) mod threads;
mod vector;

use ::half::{bf16, f16};
use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::DType;

use self::half::Half;
use super::{Operands, cast, is_half, working_type};
use buffers::Buffers;
use isa::Isa;
use kernel::{Float, Kernel};

pub(super) fn accepts(operands: &Operands<'_>) -> bool {
    #[cfg(test)]
    if crate::tests::probe::kernel_is_barred() {
        return false;
    }
    let dtype = working_type(operands.param.dtype());
    matches!(dtype, DType::F32 | DType::F64) && host::is_reachable(&operands.param)
}

pub(super) fn run(kernel: &dyn Kernel, mut operands: Operands<'_>) -> DispatchTensor {
    #[cfg(test)]
    crate::tests::probe::note(crate::tests::probe::Executor::Kernel);

    let stored = operands.param.dtype();
    if !(is_half(stored) && operands.grad.dtype() == stored) {
        operands.grad = cast(operands.grad, working_type(stored));
    }
    let isa = Isa::chosen();
    match stored {
        DType::F64 => run_full::<f64>(kernel, isa, &mut operands),
        DType::BF16 => run_half::<bf16>(kernel, isa, &mut operands),
        DType::F16 => run_half::<f16>(kernel, isa, &mut operands),
        _ => run_full::<f32>(kernel, isa, &mut operands),
    }
    operands.param
}

fn run_full<F: Float>(kernel: &dyn Kernel, isa: Isa, operands: &mut Operands<'_>) {
    threads::share(Buffers::<F>::of(operands), |part| {
        kernel::run(kernel, isa, part);
    });
}

fn run_half<H: Half>(kernel: &dyn Kernel, isa: Isa, operands: &mut Operands<'_>) {
    if operands.grad.dtype() == DType::F32 {
        threads::share(Buffers::<f32, H, f32>::of(operands), |part| {
            half::run(kernel, isa, part);
        });
    } else {
        threads::share(Buffers::<f32, H, H>::of(operands), |part| {
            half::run(kernel, isa, part);
        });
    }
}
