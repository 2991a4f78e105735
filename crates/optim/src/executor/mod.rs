//! Runs a rule on tensors: by the CPU kernel where it can reach the buffers, else by tensor ops.

#[cfg(any(feature = "flex", feature = "ndarray"))]
pub(crate) mod cpu;
mod ops;
mod update;

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::DType;

use crate::rule::Rule;
use crate::state::Slots;

pub(crate) use update::Update;

/// The tensors of one step. They have one shape, and it is not empty.
pub(crate) struct Operands<'a> {
    pub param: DispatchTensor,
    pub grad: DispatchTensor,
    pub state: &'a mut Slots<DispatchTensor>,
}

/// Updates the state and returns the new parameter.
pub(crate) fn execute<R: Rule<N>, const N: usize>(
    update: &Update<R, N>,
    operands: Operands<'_>,
) -> DispatchTensor {
    #[cfg(any(feature = "flex", feature = "ndarray"))]
    if cpu::accepts(&operands.param) {
        return cpu::run(update, operands);
    }
    ops::run(update, operands)
}

/// Limits the norm of `grad` times `factor`. Returns a gradient, and the factor that is still to be
/// applied to it. Nothing is read back from a device.
pub(crate) fn clip(grad: DispatchTensor, factor: f64, limit: f64) -> (DispatchTensor, f64) {
    if grad.shape().num_elements() == 0 {
        return (grad, factor);
    }
    #[cfg(any(feature = "flex", feature = "ndarray"))]
    if cpu::accepts(&grad) {
        let mut grad = grad;
        let norm = cpu::norm(std::slice::from_mut(&mut grad));
        return (grad, factor.min(limit / norm));
    }
    (ops::clip(grad, limit / factor), factor)
}

pub(crate) fn is_half(dtype: DType) -> bool {
    matches!(dtype, DType::F16 | DType::BF16)
}

/// The type of the arithmetic and of the state, for a parameter stored as `dtype`.
pub(crate) fn working_type(dtype: DType) -> DType {
    if is_half(dtype) { DType::F32 } else { dtype }
}

/// The largest finite number of that type.
pub(crate) fn largest(stored: DType) -> f64 {
    match stored {
        DType::F64 => f64::MAX,
        _ => f32::MAX.into(),
    }
}

pub(crate) fn cast(tensor: DispatchTensor, dtype: DType) -> DispatchTensor {
    if tensor.dtype() == dtype {
        tensor
    } else {
        Dispatch::float_cast(tensor, dtype.into())
    }
}
