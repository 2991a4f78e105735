//! The executor for Flex and NdArray: one pass over the buffers, in place.
//!
//! Every operation in it is exactly rounded and none is fused, so the result is the same bits for
//! any instruction set and any number of threads. Matrix products are the exception: they use what
//! the processor has, as the model's own do.

mod buffers;
mod codes;
mod dense;
mod factored;
mod half;
mod host;
mod isa;
mod kernel;
mod norm;
mod packing;
mod pass;
mod prefetch;
mod product;
mod reader;
mod register;
mod scale;
mod single;
mod swapped;
mod symmetric;
pub(crate) mod threads;
mod vector;
mod workspace;

use ::half::{bf16, f16};
use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::DType;

use super::{Operands, squares};
use crate::rule::{MAX_NORMS, Norm, largest_scale, power_of_two_below};
use crate::state::{largest, working_type};
pub(super) use dense::on_matrix;
pub(super) use factored::mean_squares;
pub(crate) use isa::Isa;
use kernel::{Kernel, Plan, Task};
pub(super) use norm::norm;
use pass::{Pass, Sums};
use prefetch::Prefetch;
pub(super) use scale::scale;
use workspace::Workspace;
pub(super) use workspace::zeros_like;

pub(super) fn accepts(tensor: &DispatchTensor) -> bool {
    let dtype = working_type(tensor.dtype());
    matches!(dtype, DType::F32 | DType::F64) && host::is_reachable(tensor)
}

/// `kernel` takes `norm_count` norms.
pub(super) fn run(
    kernel: &dyn Kernel,
    norm_count: usize,
    isa: Isa,
    operands: Operands<'_>,
) -> DispatchTensor {
    let stored = operands.param.dtype();
    let prefetch = Prefetch::new();
    let mut workspace = Workspace::new(operands);
    let mut run = |task| {
        let plan = Plan {
            task,
            isa,
            prefetch,
        };
        run_pass(
            Pass {
                kernel,
                plan,
                residue_share: 1.0,
            },
            &mut workspace,
        )
    };
    let mut norms = [Norm::ONE; MAX_NORMS];
    if norm_count > 0 {
        let sums = run(Task::Measure(1.0));
        for index in 0..norm_count {
            let again = |scale| run(Task::Measure(scale))[index];
            norms[index] = in_parts(root(sums[index], stored == DType::F64, again), stored);
        }
    }
    run(Task::Update(norms));
    workspace.into_param()
}

/// Squares are added in f64, whose range only those of f64 values can leave.
fn root(sum: f64, of_f64: bool, scaled_squares: impl FnOnce(f64) -> f64) -> f64 {
    match of_f64 {
        true => squares::root(sum, DType::F64, scaled_squares),
        false => sum.sqrt(),
    }
}

fn in_parts(norm: f64, stored: DType) -> Norm<f64> {
    let bound = largest_scale(largest(stored));
    let scale = power_of_two_below(norm.recip()).clamp(bound.recip(), bound);
    Norm {
        scale,
        length: norm * scale,
    }
}

fn run_pass(pass: Pass<'_>, workspace: &mut Workspace<'_>) -> Sums {
    match workspace.types() {
        (DType::BF16, DType::F32) => workspace.share(pass, half::run::<bf16, f32>),
        (DType::BF16, _) => workspace.share(pass, half::run::<bf16, bf16>),
        (DType::F16, DType::F32) => workspace.share(pass, half::run::<f16, f32>),
        (DType::F16, _) => workspace.share(pass, half::run::<f16, f16>),
        (DType::F64, _) => workspace.share(pass, |pass, part| pass.run::<f64>(part)),
        _ => workspace.share(pass, |pass, part| pass.run::<f32>(part)),
    }
}
