//! Keeps a lazy backend from fusing an update with the work around it.
//!
//! A shader compiler rounds differently depending on what shares a kernel, and saving a checkpoint
//! changes what does. It would also fold the zeros of new state into constants, and WGSL cannot
//! write the NaN of a masked 0/0.

use burn::backend::{Backend, Dispatch, DispatchTensor, TensorMetadata};

/// Launches what is queued for the tensor's device. It does not wait for the results.
pub(super) fn fence(tensor: &DispatchTensor) {
    // A flush on wgpu would also submit a command buffer, which is slow and not needed.
    #[cfg(feature = "wgpu")]
    if let burn::backend::DispatchTensorKind::Cube(burn::backend::BackendTensor::Float(lazy)) =
        &tensor.kind
    {
        return lazy.client.sync(|| ());
    }
    if let Err(error) = Dispatch::flush(&tensor.device()) {
        panic!("the device failed during an optimizer step: {error}");
    }
}
