//! Brings a tensor into the form that a kernel can bind.

use burn_cubecl::kernel::into_contiguous;
use burn_cubecl::tensor::CubeTensor;

/// Row by row and without gaps, which CUDA leaves between rows.
pub(super) fn readable(tensor: CubeTensor) -> CubeTensor {
    into_contiguous(tensor)
}

/// The same, in a buffer that nobody else holds.
pub(super) fn writable(tensor: CubeTensor) -> CubeTensor {
    match readable(tensor) {
        own if is_own(&own) => own,
        held => copied(&held),
    }
}

pub(super) fn copied(tensor: &CubeTensor) -> CubeTensor {
    readable(tensor.copy())
}

/// Whether a kernel may overwrite it. What `to_data` returns is read only at its first use, and until then
/// has the buffer bound without holding it. So has a launch that is still queued.
pub(super) fn is_own(tensor: &CubeTensor) -> bool {
    let is_bound = || tensor.handle.memory.is_bound();
    // The check waits for the queued launches to be encoded, but not for the device.
    tensor.can_mut() && (!is_bound() || (tensor.client.check([]).is_ok() && !is_bound()))
}

/// Without gaps, but in any order, as a convolution's gradient often is.
pub(super) fn unordered(tensor: CubeTensor) -> CubeTensor {
    let axes = tensor.meta.strides().iter().zip(tensor.meta.shape().iter());
    let mut axes = Vec::from_iter(axes.filter(|(_, len)| **len > 1));
    axes.sort();
    let span = (axes.iter()).try_fold(1, |span, (stride, len)| {
        (**stride == span).then(|| span * **len)
    });
    match span {
        Some(_) if !tensor.meta.is_tiled() => tensor,
        _ => readable(tensor),
    }
}
