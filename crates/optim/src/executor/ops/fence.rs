//! Keeps a lazy backend from fusing an update with the work around it.
//!
//! A shader compiler rounds differently depending on what shares a kernel, and saving a checkpoint
//! changes what does. It would also fold the zeros of new state into constants, and WGSL cannot
//! write the NaN of a masked 0/0.

use burn::backend::{Backend, Dispatch, DispatchTensor, TensorMetadata};

/// Ends Burn's fusion of what is queued for the tensor's device. It neither submits that work to a
/// GPU nor waits for one, as a flush would.
pub(in crate::executor) fn fence(tensor: &DispatchTensor) {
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
