//! A bf16 or f16 parameter and its residue, which together are exactly an f32 value.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::DType;

use super::evaluate::is_infinite;
use crate::executor::levels::PACKED_RESIDUE_SHARE;
use crate::state::{cast, mask_type, widened};

/// The exact value. A residue counts only while the sum rounds to the stored parameter, which an
/// edit ends.
pub(crate) fn joined(
    param: DispatchTensor,
    residue: Option<DispatchTensor>,
    is_packed: bool,
) -> DispatchTensor {
    let Some(residue) = residue else {
        return widened(param);
    };
    let (stored, mask_type) = (param.dtype(), mask_type(&param));
    let x = cast(param, DType::F32);
    let exact = Dispatch::float_add(x.clone(), residue.clone());
    let tested = match is_packed {
        true => Dispatch::float_add(
            x.clone(),
            Dispatch::float_mul_scalar(residue, PACKED_RESIDUE_SHARE.into()),
        ),
        false => {
            drop(residue);
            exact.clone()
        }
    };
    let rounded = cast(cast(tested, stored), DType::F32);
    let belongs = Dispatch::float_equal(rounded, x.clone(), mask_type);
    Dispatch::float_mask_where(x, belongs, exact)
}

/// The parameter to store, and its residue.
pub(super) fn split(x: DispatchTensor, stored: DType) -> (DispatchTensor, DispatchTensor) {
    let param = cast(x.clone(), stored);
    (param.clone(), left_over(x, param))
}

/// The residue of `x` if it is stored as `param`.
pub(crate) fn left_over(x: DispatchTensor, param: DispatchTensor) -> DispatchTensor {
    let rounded = cast(param, DType::F32);
    let residue = Dispatch::float_sub(x, rounded.clone());
    Dispatch::float_mask_fill(residue, is_infinite(rounded), 0.0.into())
}
