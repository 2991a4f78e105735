//! Keeps a lazy backend from fusing an update with the work around it.
//!
//! A shader compiler rounds differently depending on what shares a kernel, and saving a checkpoint
//! changes what does. It would also fold the zeros of new state into constants, and WGSL cannot
//! write the NaN of a masked 0/0.

use std::cell::Cell;

use burn::backend::{Backend, Dispatch, DispatchTensor, TensorMetadata};

/// The most operations between two fences. In a longer queue of independent updates, Burn's search
/// for kernels can fail, and then it launches every operation alone.
const LONGEST_QUEUE: usize = 100;

thread_local! {
    /// The operations of this thread's updates since its last fence.
    static QUEUED: Cell<usize> = const { Cell::new(0) };
}

/// For an update of so many `operations` that may share a kernel: fences only a queue that is full.
pub(super) fn make_room(tensor: &DispatchTensor, operations: usize) {
    if QUEUED.get() + operations > LONGEST_QUEUE {
        fence(tensor);
    }
    QUEUED.set(QUEUED.get() + operations);
}

/// Ends Burn's fusion of what is queued for the tensor's device. It neither submits that work to a
/// GPU nor waits for one, as a flush would.
pub(in crate::executor) fn fence(tensor: &DispatchTensor) {
    QUEUED.set(0);
    #[cfg(feature = "wgpu")]
    if let burn::backend::DispatchTensorKind::Cube(burn::backend::BackendTensor::Float(lazy)) =
        &tensor.kind
    {
        return lazy.client.sync(|| ());
    }
    let device = tensor.device();
    let backend = Dispatch::name(&device);
    if backend.contains("remote") {
        // The server fuses, and a flush is all that reaches it.
        if let Err(error) = Dispatch::flush(&device) {
            panic!("the device failed during an optimizer step: {error}");
        }
    } else if backend.contains("fusion") {
        // Without the backend's own types, this report is the one way to empty the queue and no more.
        Dispatch::memory_pool_usage(&device);
    }
}
