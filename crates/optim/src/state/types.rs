//! The float types of parameters, and of the arithmetic on them.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata, get_or_init_device_settings};
use burn::tensor::{BoolDType, DType};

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

/// `tensor` in its working type.
pub(crate) fn widened(tensor: DispatchTensor) -> DispatchTensor {
    let dtype = working_type(tensor.dtype());
    cast(tensor, dtype)
}

/// The type of a comparison's result, on the device of `tensor`.
pub(crate) fn mask_type(tensor: &DispatchTensor) -> BoolDType {
    get_or_init_device_settings::<Dispatch>(&tensor.device()).bool_dtype
}
