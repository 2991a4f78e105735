//! The elements of a Flex or NdArray tensor as a slice, in row-major order.
//!
//! A tensor in any other layout is first replaced by a row-major copy.

#![cfg_attr(feature = "ndarray", allow(deprecated))]

#[cfg(feature = "ndarray")]
use burn::backend::ndarray::NdArrayTensor;
use burn::backend::{BackendTensor, DispatchTensor, DispatchTensorKind, TensorMetadata};
use burn::tensor::DType;
#[cfg(feature = "flex")]
use burn::{backend::flex::FlexTensor, tensor::Bytes};

use super::element::Stored;
use super::swapped::{self, Swapped};
use crate::state::working_type;

/// Whether the kernel can work on it.
pub(crate) fn accepts(tensor: &DispatchTensor) -> bool {
    matches!(working_type(tensor.dtype()), DType::F32 | DType::F64) && is_reachable(tensor)
}

fn is_reachable(tensor: &DispatchTensor) -> bool {
    match &tensor.kind {
        #[cfg(feature = "flex")]
        DispatchTensorKind::Flex(BackendTensor::Float(_)) => true,
        #[cfg(feature = "ndarray")]
        DispatchTensorKind::NdArray(BackendTensor::Float(_)) => true,
        _ => false,
    }
}

pub(crate) fn read<E: Stored>(tensor: &mut DispatchTensor) -> &[E] {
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

/// `None` unless the elements lie side by side, each once.
pub(crate) fn in_memory_order<E: Stored>(tensor: &DispatchTensor) -> Option<&[E]> {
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

/// Whether [`swapped`] can read it.
pub(crate) fn is_swapped(tensor: &DispatchTensor) -> bool {
    #[cfg(feature = "ndarray")]
    macro_rules! of_array {
        ($array:ident) => {{
            let view = $array.view();
            swapped::is_swapped(view.shape(), view.strides())
                && view.to_slice_memory_order().is_some()
        }};
    }

    match &tensor.kind {
        #[cfg(feature = "flex")]
        DispatchTensorKind::Flex(BackendTensor::Float(tensor)) => {
            swapped::is_swapped(tensor.layout().shape(), tensor.layout().strides())
        }
        #[cfg(feature = "ndarray")]
        DispatchTensorKind::NdArray(BackendTensor::Float(tensor)) => match tensor {
            NdArrayTensor::F32(array) => of_array!(array),
            NdArrayTensor::F64(array) => of_array!(array),
            _ => false,
        },
        _ => false,
    }
}

pub(crate) fn swapped<E: Stored>(tensor: &DispatchTensor) -> Swapped<'_, E> {
    let (elements, strides) = match &tensor.kind {
        #[cfg(feature = "flex")]
        DispatchTensorKind::Flex(BackendTensor::Float(flex)) => (
            flex.storage().get(flex.layout().start_offset()..),
            flex.layout().strides().to_vec(),
        ),
        #[cfg(feature = "ndarray")]
        DispatchTensorKind::NdArray(BackendTensor::Float(NdArrayTensor::F32(array))) => {
            (in_memory_order(tensor), array.view().strides().to_vec())
        }
        #[cfg(feature = "ndarray")]
        DispatchTensorKind::NdArray(BackendTensor::Float(NdArrayTensor::F64(array))) => {
            (in_memory_order(tensor), array.view().strides().to_vec())
        }
        _ => (None, Vec::new()),
    };
    Swapped::new(
        elements.expect("it was seen to be swapped"),
        &tensor.shape(),
        &strides,
    )
}

/// Whether writing it takes no copy.
pub(crate) fn is_exclusive(tensor: &DispatchTensor) -> bool {
    match &tensor.kind {
        #[cfg(feature = "flex")]
        DispatchTensorKind::Flex(BackendTensor::Float(tensor)) => {
            let bytes = tensor.layout().num_elements() * tensor.dtype().size();
            tensor.is_unique() && tensor.bytes().len() == bytes && !is_window(tensor)
        }
        #[cfg(feature = "ndarray")]
        DispatchTensorKind::NdArray(BackendTensor::Float(tensor)) => match tensor {
            NdArrayTensor::F32(array) => array.is_unique(),
            NdArrayTensor::F64(array) => array.is_unique(),
            _ => false,
        },
        _ => false,
    }
}

/// Whether its bytes are part of a loaded record.
#[cfg(feature = "flex")]
fn is_window(tensor: &FlexTensor) -> bool {
    tensor.data_arc().view(0, 0).is_ok()
}

/// The elements in any order, which on Flex takes no copy if they lie side by side.
pub(crate) fn write_unordered<E: Stored>(tensor: &mut DispatchTensor) -> &mut [E] {
    #[cfg(feature = "flex")]
    if matches!(tensor.kind, DispatchTensorKind::Flex(_))
        && is_exclusive(tensor)
        && in_memory_order::<E>(tensor).is_some()
    {
        let DispatchTensorKind::Flex(BackendTensor::Float(tensor)) = &mut tensor.kind else {
            unreachable!("it is on Flex")
        };
        return tensor.storage_mut();
    }
    write(tensor)
}

/// Both backends copy a buffer that someone else holds before they lend it for writing.
pub(crate) fn write<E: Stored>(tensor: &mut DispatchTensor) -> &mut [E] {
    make_row_major(tensor);
    let elements = match &mut tensor.kind {
        #[cfg(feature = "flex")]
        DispatchTensorKind::Flex(BackendTensor::Float(tensor) | BackendTensor::Int(tensor)) => {
            if tensor.layout().num_elements() != tensor.storage::<E>().len() {
                // A view of a larger buffer: copy the view, not all that lies behind it.
                *tensor = tensor.to_contiguous();
            } else if is_window(tensor) {
                // Burn's own copy on write would keep the whole record alive for as long as this.
                let copy = Bytes::from_elems(tensor.storage::<E>().to_vec());
                *tensor = FlexTensor::new(copy, tensor.layout().clone(), tensor.dtype());
            }
            Some(tensor.storage_mut())
        }
        #[cfg(feature = "ndarray")]
        DispatchTensorKind::NdArray(BackendTensor::Float(tensor) | BackendTensor::Int(tensor)) => {
            match tensor {
                NdArrayTensor::F32(array) => {
                    (array.ensure_owned().as_slice_mut()).map(bytemuck::cast_slice_mut)
                }
                NdArrayTensor::F64(array) => {
                    (array.ensure_owned().as_slice_mut()).map(bytemuck::cast_slice_mut)
                }
                NdArrayTensor::I32(array) => {
                    (array.ensure_owned().as_slice_mut()).map(bytemuck::cast_slice_mut)
                }
                _ => None,
            }
        }
        _ => None,
    };
    elements.expect("the optimizer state must be on the parameter's device")
}

pub(crate) fn make_row_major(tensor: &mut DispatchTensor) {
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
        DispatchTensorKind::Flex(BackendTensor::Float(tensor) | BackendTensor::Int(tensor))
            if !tensor.is_contiguous() =>
        {
            *tensor = tensor.to_contiguous();
        }
        #[cfg(feature = "ndarray")]
        DispatchTensorKind::NdArray(BackendTensor::Float(tensor) | BackendTensor::Int(tensor)) => {
            match tensor {
                NdArrayTensor::F32(storage) => standardize!(storage),
                NdArrayTensor::F64(storage) => standardize!(storage),
                NdArrayTensor::I32(storage) => standardize!(storage),
                _ => {}
            }
        }
        _ => {}
    }
}
