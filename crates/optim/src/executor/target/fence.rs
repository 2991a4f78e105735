//! Keeps a lazy backend from fusing an update with the work around it.
//!
//! A shader compiler rounds differently depending on what shares a kernel, and saving a checkpoint
//! changes what does. It would also fold the zeros of new state into constants, and WGSL cannot
//! write the NaN of a masked 0/0.

use std::cell::Cell;
use std::sync::LazyLock;

use burn::backend::{Backend, Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::StreamId;

use crate::executor::trace::Node;

/// The most operations between two fences. In a longer queue of independent updates, Burn's search
/// for kernels can fail, and then it launches every operation alone.
const LONGEST_QUEUE: usize = 100;

thread_local! {
    /// The operations of this thread's updates since its last fence.
    static QUEUED: Cell<usize> = const { Cell::new(0) };
}

/// After an update of these `nodes` that may share a kernel: fences only a queue that has no
/// room for another.
pub(super) fn make_room(tensor: &DispatchTensor, nodes: &[Node]) {
    let operations = nodes.iter().filter(|node| **node != Node::Input).count();
    QUEUED.set(QUEUED.get() + operations);
    if QUEUED.get() + operations > LONGEST_QUEUE {
        fence(tensor, []);
    }
}

/// Ends Burn's fusion of the work that these tensors come from. It neither submits that work to a GPU
/// nor waits for one, as a flush would.
pub(super) fn fence<'a>(
    tensor: &'a DispatchTensor,
    others: impl IntoIterator<Item = &'a DispatchTensor>,
) {
    QUEUED.set(0);
    #[cfg(feature = "cubecl")]
    if crate::executor::gpu::drain(tensor) {
        return;
    }
    let device = tensor.device();
    let backend = Dispatch::name(&device);
    if backend.contains("remote") {
        // The server fuses, and a flush is all that reaches it.
        if let Err(error) = Dispatch::flush(&device) {
            panic!("the device failed during an optimizer step: {error}");
        }
    } else if backend.contains("fusion") {
        // Without the backend's own types, every call that empties the queue also submits. But Burn
        // computes a tensor as soon as another stream takes a handle to it.
        static OTHER: LazyLock<StreamId> = LazyLock::new(StreamId::allocate);
        for tensor in [tensor].into_iter().chain(others) {
            OTHER.executes(|| drop(tensor.clone()));
        }
    }
}
