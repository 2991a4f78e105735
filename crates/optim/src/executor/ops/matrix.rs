//! Work on matrices, rows and columns, as tensor operations.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::Tensor;

use super::{applied, mapped};
use crate::executor::Gradient;
use crate::executor::factoring::{Factoring, TracedFactoring};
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

/// Those of the rows and of the columns. `dims` is the shape of `grad` as matrices, rows and columns.
pub(in crate::executor) fn mean_squares(grad: DispatchTensor, dims: [usize; 3]) -> [Tensor<3>; 2] {
    let squares = Tensor::<3>::from_dispatch(Dispatch::float_reshape(grad, dims.into())).square();
    [squares.clone().mean_dim(2), squares.mean_dim(1)]
}

/// Updates the `averages` with the mean `squares` of the scaled gradient, and gives it the factors that follow.
pub(in crate::executor) fn with_factors(
    factoring: &impl Factoring,
    grad: Gradient,
    [of_rows, of_columns]: [Tensor<3>; 2],
    averages: [DispatchTensor; 2],
) -> (Gradient, [DispatchTensor; 2]) {
    let equations = TracedFactoring::new(factoring, grad.tensor.dtype(), grad.scale);
    let [row_shape, column_shape] = averages.each_ref().map(TensorMetadata::shape);
    let [rows, columns] = averages;
    let [rows, columns] = [(rows, of_rows), (columns, of_columns)].map(|(old, squares)| {
        let old = Dispatch::float_reshape(old, squares.shape());
        applied(&equations.averaged, [old, squares.into_dispatch()])
    });
    let mean_of_rows = Dispatch::float_mean_dim(rows.clone(), 1);
    let factors = [
        applied(&equations.of_row, [rows.clone(), mean_of_rows]),
        applied(&equations.of_column, [columns.clone()]),
    ];
    let averages = [(rows, row_shape), (columns, column_shape)];
    (
        Gradient::factored(grad.tensor, factors, None),
        averages.map(|(average, shape)| Dispatch::float_reshape(average, shape)),
    )
}

/// The gradient's tensor times its factors, if it has any. Its scale is left to the caller.
pub(in crate::executor) fn times_factors(grad: Gradient) -> DispatchTensor {
    let Some(factors) = grad.factors else {
        return grad.tensor;
    };
    let grad = mapped(grad.tensor, |g| factors.limited(g));
    let [rows, columns] = factors.lines;
    let (shape, [matrices, height, _]) = (grad.shape(), rows.shape().dims());
    let grad = Dispatch::float_reshape(grad, [matrices, height, columns.shape()[2]].into());
    Dispatch::float_reshape(
        Dispatch::float_mul(Dispatch::float_mul(grad, rows), columns),
        shape,
    )
}
