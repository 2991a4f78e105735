//! The executor for CubeCL's devices: the rule's trace as one kernel, in place, with small tensors sharing
//! a launch.

// The rooms, from the lowest. Each uses only those before it.

mod shader;

mod program;

mod kernels;

mod batching;

mod buffers;

mod queue;

mod capture;

mod job;

mod matrix;

mod norm;

mod step;

mod turns;

use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::DType;

pub(super) use turns::Turn;

/// More would only lengthen a kernel, and CUDA limits the size of its arguments.
pub(super) const MOST_BINDINGS: usize = 64;

/// What WebGPU guarantees. Only an update can need more.
const LEAST_BINDINGS: usize = 7;

/// A device that the kernel runs on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Gpu {
    /// The buffers that one launch may bind.
    bindings: usize,
}

impl Gpu {
    /// The device of `tensor`, if the kernel [`takes`] it.
    pub fn of(tensor: &DispatchTensor, most_bindings: usize) -> Option<Self> {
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
