//! The executor for Flex and NdArray: one pass over the buffers, in place.
//!
//! Every operation in it is exactly rounded and none is fused, so the result is the same bits for
//! any instruction set and any number of threads.

mod buffers;
mod half;
mod host;
pub(crate) mod isa;
mod kernel;
mod norm;
mod pass;
mod prefetch;
pub(crate) mod threads;
mod vector;

use ::half::{bf16, f16};
use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::DType;

use self::half::{Half, Widen};
use super::{Operands, cast, is_half, largest, working_type};
use crate::real::{MAX_NORMS, Norm, largest_scale, power_of_two_below};
use buffers::Buffers;
use isa::Isa;
use kernel::{Kernel, Plan, Task};
pub(super) use norm::norm;
use pass::{Pass, Sums};
use prefetch::Prefetch;

pub(super) fn accepts(tensor: &DispatchTensor) -> bool {
    #[cfg(all(test, feature = "flex"))]
    if crate::tests::probe::kernel_is_barred() {
        return false;
    }
    let dtype = working_type(tensor.dtype());
    matches!(dtype, DType::F32 | DType::F64) && host::is_reachable(tensor)
}

pub(super) fn run(kernel: &dyn Kernel, mut operands: Operands<'_>) -> DispatchTensor {
    #[cfg(all(test, feature = "flex"))]
    crate::tests::probe::note(crate::tests::probe::Executor::Kernel);

    let stored = operands.param.dtype();
    if !(is_half(stored) && operands.grad.dtype() == stored) {
        operands.grad = cast(operands.grad, working_type(stored));
    }
    let (isa, prefetch) = (
        Isa::chosen(),
        Prefetch::for_parameter(operands.param.shape().num_elements()),
    );
    let mut run = |task| {
        run_pass(
            Pass {
                kernel,
                plan: Plan {
                    task,
                    isa,
                    prefetch,
                },
            },
            &mut operands,
        )
    };
    let mut norms = [Norm::ONE; MAX_NORMS];
    if kernel.takes_norms() {
        let squares = run(Task::Measure(1.0));
        norms = std::array::from_fn(|index| {
            let norm = match stored {
                DType::F64 => {
                    norm::root_of_f64(squares[index], |scale| run(Task::Measure(scale))[index])
                }
                _ => squares[index].sqrt(),
            };
            in_parts(norm, stored)
        });
    }
    run(Task::Update(norms));
    operands.param
}

fn in_parts(norm: f64, stored: DType) -> Norm<f64> {
    let bound = largest_scale(largest(stored));
    let scale = power_of_two_below(norm.recip()).clamp(bound.recip(), bound);
    Norm {
        scale,
        length: norm * scale,
    }
}

impl Norm<f64> {
    const ONE: Self = Self {
        scale: 1.0,
        length: 1.0,
    };
}

fn run_pass(pass: Pass<'_>, operands: &mut Operands<'_>) -> Sums {
    match (operands.param.dtype(), operands.grad.dtype()) {
        (DType::BF16, DType::F32) => run_half::<bf16, f32>(pass, operands),
        (DType::BF16, _) => run_half::<bf16, bf16>(pass, operands),
        (DType::F16, DType::F32) => run_half::<f16, f32>(pass, operands),
        (DType::F16, _) => run_half::<f16, f16>(pass, operands),
        (DType::F64, _) => threads::share(Buffers::<f64>::of(operands), |part| pass.run(part)),
        _ => threads::share(Buffers::<f32>::of(operands), |part| pass.run(part)),
    }
}

fn run_half<H: Half, G: Widen>(pass: Pass<'_>, operands: &mut Operands<'_>) -> Sums {
    threads::share(Buffers::<f32, H, G>::of(operands), |part| {
        half::run(pass, part)
    })
}
