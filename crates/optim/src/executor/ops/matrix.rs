//! The parts of matrix methods, as tensor operations.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::Tensor;

use super::mapped;
use crate::executor::factoring::{GradFactors, Limit, MeanSquares};
use crate::executor::matrix::{Matrix, weighted_sum};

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

    fn polynomial(&self, weights: [f64; 3]) -> Self {
        let identity = Self::eye(self.dims()[0], &self.device()).cast(self.dtype());
        weighted_sum([identity, self.clone(), self.times(self)], weights)
    }
}

/// `grad` within its `limit`, and its mean squares.
pub(in crate::executor) fn mean_squares(
    grad: DispatchTensor,
    dims: [usize; 3],
    limit: Limit,
) -> (DispatchTensor, MeanSquares) {
    let grad = mapped(grad, |g| limit.applied_to(g));
    let matrices = Dispatch::float_reshape(grad.clone(), dims.into());
    let squares = Tensor::<3>::from_dispatch(matrices).square();
    let means = MeanSquares {
        factor: 1.0,
        rows: squares.clone().mean_dim(2),
        columns: squares.mean_dim(1),
    };
    (grad, means)
}

/// `grad` is in its working type.
pub(in crate::executor) fn factored(
    mut grad: DispatchTensor,
    factors: GradFactors,
) -> DispatchTensor {
    if let Some(limit) = factors.limit {
        grad = mapped(grad, |g| limit.applied_to(g));
    }
    let [rows, columns] = factors.tensors;
    let (shape, [matrices, height, _]) = (grad.shape(), rows.shape().dims());
    let grad = Dispatch::float_reshape(grad, [matrices, height, columns.shape()[2]].into());
    Dispatch::float_reshape(
        Dispatch::float_mul(Dispatch::float_mul(grad, rows), columns),
        shape,
    )
}
