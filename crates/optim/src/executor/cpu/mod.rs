//! The executor for Flex and NdArray: one pass over the buffers, in place.
//!
//! Every operation in it is exactly rounded and none is fused, so the result is the same bits for
//! any instruction set and any number of threads.

mod buffers;
mod half;
mod host;
pub(crate) mod isa;
mod kernel;
mod pass;
mod prefetch;
pub(crate) mod threads;
mod vector;

use ::half::{bf16, f16};
use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::DType;

use self::half::{Half, Widen};
use super::{Operands, cast, is_half, working_type};
use buffers::Buffers;
use isa::Isa;
use kernel::{Kernel, Plan, Task};
use pass::{Pass, Sums};
use prefetch::Prefetch;

pub(super) fn accepts(operands: &Operands<'_>) -> bool {
    #[cfg(all(test, feature = "flex"))]
    if crate::tests::probe::kernel_is_barred() {
        return false;
    }
    let dtype = working_type(operands.param.dtype());
    matches!(dtype, DType::F32 | DType::F64) && host::is_reachable(&operands.param)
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
    let squares = if kernel.takes_norms() {
        run(Task::Measure)
    } else {
        Sums::default()
    };
    run(Task::Update(squares.map(f64::sqrt)));
    operands.param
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
