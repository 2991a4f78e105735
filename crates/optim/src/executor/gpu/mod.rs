//! The executor for CubeCL's devices: the rule's trace as one kernel, in place, with small tensors sharing
//! a launch.

mod batching;
mod buffers;
mod capture;
mod job;
mod kernels;
mod matrix;
mod norm;
mod program;
mod queue;
mod shader;
mod step;
mod turns;

use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::DType;

pub(super) use queue::drain;
pub(super) use turns::{begin_turn, end_turn};

/// More would only lengthen a kernel, and CUDA limits the size of its arguments.
pub(super) const MOST_BINDINGS: usize = 64;

/// What WebGPU guarantees. Only an update can need more.
const LEAST_BINDINGS: usize = 7;

/// A device that the kernel runs on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gpu {
    /// The buffers that one launch may bind.
    bindings: usize,
}

impl Gpu {
    /// The device of `tensor`, if the kernel [`takes`] it.
    pub(super) fn of(tensor: &DispatchTensor, most_bindings: usize) -> Option<Self> {
        let client = queue::device_of(tensor)?.client();
        capture::prevent(&client);
        let bindings = most_bindings.min(client.properties().hardware.max_bindings as usize);
        (bindings >= LEAST_BINDINGS && takes(tensor)).then_some(Self { bindings })
    }

    /// How many tensors a launch of `program` has bindings for.
    fn room(self, program: &program::Program) -> usize {
        // One is CubeCL's own, and one holds the norms.
        let reserved = 1 + usize::from(program.measured().next().is_some());
        (self.bindings - reserved) / program.tensors().count()
    }
}

/// The kernel computes in f32, and counts elements in 32 bits with room to spare.
pub(super) fn takes(tensor: &DispatchTensor) -> bool {
    matches!(tensor.dtype(), DType::F32 | DType::F16 | DType::BF16)
        && (1..=i32::MAX as usize).contains(&tensor.shape().num_elements())
}
