//! The parts of matrix methods, as tensor operations.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::Tensor;

use super::mapped;
use crate::executor::{Factor, Matrix, MeanSquares};
use crate::rule::Robust;

impl Matrix for Tensor<2> {
    fn sides(&self) -> [usize; 2] {
        self.dims()
    }

    fn gram(&self) -> Self {
        let (x, transposed) = (self.clone(), self.clone().transpose());
        if self.is_wide() {
            x.matmul(transposed)
        } else {
            transposed.matmul(x)
        }
    }

    fn transformed(&self, by: &Self) -> Self {
        if self.is_wide() {
            by.times(self)
        } else {
            self.times(by)
        }
    }

    fn times(&self, other: &Self) -> Self {
        self.clone().matmul(other.clone())
    }

    fn polynomial(&self, [of_identity, of_self, of_square]: [f64; 3]) -> Self {
        let identity = Self::eye(self.dims()[0], &self.device()).cast(self.dtype());
        self.times(self) * of_square + self.clone() * of_self + identity * of_identity
    }
}

pub(in crate::executor) fn mean_squares(
    grad: DispatchTensor,
    dims: [usize; 3],
    factor: f64,
) -> MeanSquares {
    let longest = dims[1].max(dims[2]) as f64;
    let grad = mapped(grad, |g| {
        Factor::new(factor).applied_to(g).squarable(longest.sqrt())
    });
    let matrices = Dispatch::float_reshape(grad.clone(), dims.into());
    let squares = Tensor::<3>::from_dispatch(matrices).square();
    MeanSquares {
        grad,
        factor: 1.0,
        rows: squares.clone().mean_dim(2),
        columns: squares.mean_dim(1),
    }
}

/// `grad` is in its working type.
pub(super) fn factored(
    grad: DispatchTensor,
    [rows, columns]: [DispatchTensor; 2],
) -> DispatchTensor {
    let (shape, [matrices, height, _]) = (grad.shape(), rows.shape().dims());
    let grad = Dispatch::float_reshape(grad, [matrices, height, columns.shape()[2]].into());
    Dispatch::float_reshape(
        Dispatch::float_mul(Dispatch::float_mul(grad, rows), columns),
        shape,
    )
}
