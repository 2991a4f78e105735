//! The elements of a Flex or NdArray tensor as a slice, in row-major order.
//!
//! A tensor in any other layout is first replaced by a row-major copy.

#![cfg_attr(feature = "ndarray", allow(deprecated))]

#[cfg(feature = "ndarray")]
use burn::backend::ndarray::NdArrayTensor;
use burn::backend::{BackendTensor, DispatchTensor, DispatchTensorKind};
use burn::tensor::Element;
#[cfg(feature = "flex")]
use burn::{backend::flex::FlexTensor, tensor::Bytes};
use bytemuck::Pod;

pub(crate) trait Stored: Element + Pod {}

impl<E: Element + Pod> Stored for E {}

pub(super) fn is_reachable(tensor: &DispatchTensor) -> bool {
    match &tensor.kind {
        #[cfg(feature = "flex")]
        DispatchTensorKind::Flex(BackendTensor::Float(_)) => true,
        #[cfg(feature = "ndarray")]
        DispatchTensorKind::NdArray(BackendTensor::Float(_)) => true,
        _ => false,
    }
}

pub(super) fn read<E: Stored>(tensor: &mut DispatchTensor) -> &[E] {
    make_row_major(tensor);
    let elements = match &mut tensor.kind {
        #[cfg(feature = "flex")]
        DispatchTensorKind::Flex(BackendTensor::Float(tensor)) => tensor.as_slice(),
        #[cfg(feature = "ndarray")]
        DispatchTensorKind::NdArray(BackendTensor::Float(tensor)) => match tensor {
            NdArrayTensor::F32(array) => array.view().to_slice().map(bytemuck::cast_slice),
            NdArrayTensor::F64(array) => array.view().to_slice().map(bytemuck::cast_slice),
            _ => None,
        },
        _ => None,
    };
    elements.expect("the gradient must be on the parameter's device")
}

/// The elements in any order, which for a transposed tensor takes no copy.
pub(super) fn unordered<E: Stored>(tensor: &mut DispatchTensor) -> &[E] {
    if in_memory_order::<E>(tensor).is_none() {
        return read(tensor);
    }
    in_memory_order(tensor).unwrap_or_default()
}

/// `None` unless the elements lie side by side, each once.
fn in_memory_order<E: Stored>(tensor: &DispatchTensor) -> Option<&[E]> {
    match &tensor.kind {
        #[cfg(feature = "flex")]
        DispatchTensorKind::Flex(BackendTensor::Float(tensor)) => {
            let layout = tensor.layout();
            let mut axes: Vec<usize> = (0..layout.num_dims()).collect();
            axes.sort_by_key(|&axis| std::cmp::Reverse(layout.strides()[axis]));
            let (start, end) = layout.permute(&axes).contiguous_offsets()?;
            tensor.storage().get(start..end)
        }
        #[cfg(feature = "ndarray")]
        DispatchTensorKind::NdArray(BackendTensor::Float(tensor)) => match tensor {
            NdArrayTensor::F32(array) => {
                (array.view().to_slice_memory_order()).map(bytemuck::cast_slice)
            }
            NdArrayTensor::F64(array) => {
                (array.view().to_slice_memory_order()).map(bytemuck::cast_slice)
            }
            _ => None,
        },
        _ => None,
    }
}

/// Both backends copy a buffer that someone else holds before they lend it for writing.
pub(super) fn write<E: Stored>(tensor: &mut DispatchTensor) -> &mut [E] {
    make_row_major(tensor);
    let elements = match &mut tensor.kind {
        #[cfg(feature = "flex")]
        DispatchTensorKind::Flex(BackendTensor::Float(tensor)) => {
            if tensor.layout().num_elements() != tensor.storage::<E>().len() {
                // A view of a larger buffer: copy the view, not all that lies behind it.
                *tensor = tensor.to_contiguous();
            } else if tensor.data_arc().view(0, 0).is_ok() {
                // A window on a loaded record. Burn's own copy on write would keep the whole
                // record alive for as long as this tensor.
                let copy = Bytes::from_elems(tensor.storage::<E>().to_vec());
                *tensor = FlexTensor::new(copy, tensor.layout().clone(), tensor.dtype());
            }
            Some(tensor.storage_mut())
        }
        #[cfg(feature = "ndarray")]
        DispatchTensorKind::NdArray(BackendTensor::Float(tensor)) => match tensor {
            NdArrayTensor::F32(array) => {
                (array.ensure_owned().as_slice_mut()).map(bytemuck::cast_slice_mut)
            }
            NdArrayTensor::F64(array) => {
                (array.ensure_owned().as_slice_mut()).map(bytemuck::cast_slice_mut)
            }
            _ => None,
        },
        _ => None,
    };
    elements.expect("the optimizer state must be on the parameter's device")
}

fn make_row_major(tensor: &mut DispatchTensor) {
    // Burn does not export the type of NdArray's storage, so this cannot be a function.
    #[cfg(feature = "ndarray")]
    macro_rules! standardize {
        ($storage:ident) => {
            if !$storage.view().is_standard_layout() {
                let copy = $storage.view().as_standard_layout().into_owned();
                *$storage = copy.into_shared().into();
            }
        };
    }

    match &mut tensor.kind {
        #[cfg(feature = "flex")]
        DispatchTensorKind::Flex(BackendTensor::Float(tensor)) if !tensor.is_contiguous() => {
            *tensor = tensor.to_contiguous();
        }
        #[cfg(feature = "ndarray")]
        DispatchTensorKind::NdArray(BackendTensor::Float(tensor)) => match tensor {
            NdArrayTensor::F32(storage) => standardize!(storage),
            NdArrayTensor::F64(storage) => standardize!(storage),
            _ => {}
        },
        _ => {}
    }
}
