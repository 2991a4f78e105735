//! What matrix methods need of an executor, besides running their rules.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::Tensor;

#[cfg(any(feature = "flex", feature = "ndarray"))]
use super::cpu;
use super::{Executor, ops};
use crate::state::working_type;

/// A matrix X, or a symmetric matrix that is made from it.
pub(crate) trait Matrix: Sized {
    /// The rows and the columns.
    fn sides(&self) -> [usize; 2];

    fn is_wide(&self) -> bool {
        self.sides().is_sorted()
    }

    /// The smaller of X·Xᵀ and Xᵀ·X.
    fn gram(&self) -> Self;

    /// X times a symmetric matrix of the size of its [`gram`](Self::gram), on the side where it fits.
    fn transformed(&self, by: &Self) -> Self;

    /// The product of two symmetric matrices that commute, which is symmetric too.
    fn times(&self, other: &Self) -> Self;

    /// The sum of the identity, a symmetric matrix and its square, with those weights.
    fn polynomial(&self, weights: [f64; 3]) -> Self;
}

/// A function of a whole matrix, written once for both executors.
pub(crate) trait MatrixEquation {
    fn apply<M: Matrix>(&self, x: M) -> M;
}

/// A gradient times `factor`, with the mean squares along its last two axes.
pub(crate) struct MeanSquares {
    pub grad: DispatchTensor,
    /// What is still to be applied to `grad`.
    pub factor: f64,
    /// In the shape [matrices, rows, 1].
    pub rows: Tensor<3>,
    /// In the shape [matrices, 1, columns].
    pub columns: Tensor<3>,
}

impl Executor {
    /// Zeros in the shape and the working type of `param`.
    pub fn zeros_for(self, param: &DispatchTensor) -> DispatchTensor {
        let dtype = working_type(param.dtype());
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        if self.kernel_for(param).is_some() {
            return cpu::zeros_like(param, dtype);
        }
        Dispatch::float_zeros(param.shape(), &param.device(), dtype.into())
    }

    /// `x` is a matrix in its working type.
    pub fn on_matrix(self, equation: &impl MatrixEquation, x: DispatchTensor) -> DispatchTensor {
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        if self.kernel_for(&x).is_some() {
            return cpu::on_matrix(equation, x);
        }
        equation
            .apply(Tensor::<2>::from_dispatch(x))
            .into_dispatch()
    }

    /// A gradient so large that the sums would overflow is cut down.
    pub fn mean_squares(self, grad: DispatchTensor, factor: f64) -> MeanSquares {
        let shape = grad.shape();
        let (batch, &[rows, columns]) = shape.split_last_chunk().expect("it has two axes");
        let dims = [batch.iter().product(), rows, columns];
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        let mut grad = grad;
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        if let Some(isa) = self.kernel_for(&grad)
            && let Some([rows, columns]) = cpu::mean_squares(isa, &mut grad, dims, factor)
        {
            return MeanSquares {
                grad,
                factor,
                rows,
                columns,
            };
        }
        ops::mean_squares(grad, dims, factor)
    }
}
