use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, TensorData};
use half::{bf16, f16};

/// Flex's own zeros are copied once more, to align them.
pub(crate) fn zeros_like(tensor: &DispatchTensor, dtype: DType) -> DispatchTensor {
    let (shape, len) = (tensor.shape(), tensor.shape().num_elements());
    let data = match dtype {
        DType::F64 => TensorData::new(vec![0_f64; len], shape),
        DType::F16 => TensorData::new(vec![f16::ZERO; len], shape),
        DType::BF16 => TensorData::new(vec![bf16::ZERO; len], shape),
        _ => TensorData::new(vec![0_f32; len], shape),
    };
    Dispatch::float_from_data(data, &tensor.device())
}
