//! Statistics of a gradient's rows and columns, which become a factor for each.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, Tensor};

#[cfg(any(feature = "flex", feature = "ndarray"))]
use super::cpu;
use super::trace::Equation;
use super::{Executor, Factor, Operands, ops};
use crate::rule::{Real, Robust};

/// How the mean squares along the last two axes become factors, written once for every executor.
pub(crate) trait Factoring {
    /// The new average of a row or a column.
    fn averaged<T: Real>(&self, average: T, mean_square: T) -> T;

    /// `factor` is still to be applied to the gradient.
    fn of_row<T: Real>(&self, average: T, mean_of_rows: T, factor: f64) -> T;

    fn of_column<T: Real>(&self, average: T) -> T;
}

/// The equations of a [`Factoring`].
pub(super) struct TracedFactoring {
    pub averaged: Equation,
    pub of_row: Equation,
    pub of_column: Equation,
}

impl TracedFactoring {
    fn new(factoring: &impl Factoring, dtype: DType, factor: f64) -> Self {
        Self {
            averaged: Equation::new(dtype, |[average, square]| {
                factoring.averaged(average, square)
            }),
            of_row: Equation::new(dtype, |[average, mean]| {
                factoring.of_row(average, mean, factor)
            }),
            of_column: Equation::new(dtype, |[average]| factoring.of_column(average)),
        }
    }
}

/// Multiplies a gradient by a factor, and cuts it down where the sum of a line's squares would overflow.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    pub factor: Factor,
    longest_line: usize,
}

impl Limit {
    pub fn applied_to<T: Real>(self, g: T) -> T {
        (self.factor.applied_to(g)).squarable((self.longest_line as f64).sqrt())
    }
}

/// What each row and each column of a gradient is multiplied by.
pub(crate) struct GradFactors {
    /// In the shapes [matrices, rows, 1] and [matrices, 1, columns].
    pub(super) tensors: [DispatchTensor; 2],
    /// What is to be done to the gradient before that. Only the GPU kernel leaves it to the update.
    pub(super) limit: Option<Limit>,
}

/// A gradient times `factor`, with the mean squares along its last two axes.
pub(super) struct MeanSquares {
    pub grad: DispatchTensor,
    /// What is still to be applied to `grad`.
    pub factor: f64,
    /// In the shape [matrices, rows, 1].
    pub rows: Tensor<3>,
    /// In the shape [matrices, 1, columns].
    pub columns: Tensor<3>,
}

impl Executor {
    /// Gives the `operands` the factors of their gradient times `factor`. Returns them with the new `averages`
    /// of its rows and of its columns.
    pub fn factored<'a>(
        self,
        factoring: &impl Factoring,
        mut operands: Operands<'a>,
        factor: f64,
        averages: [DispatchTensor; 2],
    ) -> (Operands<'a>, [DispatchTensor; 2]) {
        let (shape, dtype) = (operands.param.shape(), operands.param.dtype());
        let (batch, &[rows, columns]) = shape.split_last_chunk().expect("it has two axes");
        let dims = [batch.iter().product(), rows, columns];
        let limit = Limit {
            factor: Factor::new(factor),
            longest_line: rows.max(columns),
        };
        #[cfg(feature = "cubecl")]
        if let Some(gpu) = self.gpu_for(&operands.grad) {
            let equations = TracedFactoring::new(factoring, dtype, 1.0);
            return gpu.factored(&equations, operands, limit, dims, averages);
        }
        if operands.is_fenced {
            self.fence(&operands.grad);
        }
        let squares = self.mean_squares(operands.grad, dims, factor, limit);
        let equations = TracedFactoring::new(factoring, dtype, squares.factor);

        let kept_shapes = averages.each_ref().map(TensorMetadata::shape);
        let [of_rows, of_columns] = averages;
        let [rows, columns] =
            [(of_rows, squares.rows), (of_columns, squares.columns)].map(|(old, squares)| {
                let old = Dispatch::float_reshape(old, squares.shape());
                ops::applied(&equations.averaged, [old, squares.into_dispatch()])
            });
        let mean_of_rows = Dispatch::float_mean_dim(rows.clone(), 1);
        let tensors = [
            ops::applied(&equations.of_row, [rows.clone(), mean_of_rows]),
            ops::applied(&equations.of_column, [columns.clone()]),
        ];
        operands.grad = squares.grad;
        operands.grad_factors = Some(GradFactors {
            tensors,
            limit: None,
        });
        let [of_rows, of_columns] = kept_shapes;
        (
            operands,
            [
                Dispatch::float_reshape(rows, of_rows),
                Dispatch::float_reshape(columns, of_columns),
            ],
        )
    }

    fn mean_squares(
        self,
        grad: DispatchTensor,
        dims: [usize; 3],
        _factor: f64,
        limit: Limit,
    ) -> MeanSquares {
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        let mut grad = grad;
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        if let Some(isa) = self.kernel_for(&grad)
            && let Some([rows, columns]) = cpu::mean_squares(isa, &mut grad, dims, _factor)
        {
            return MeanSquares {
                grad,
                factor: _factor,
                rows,
                columns,
            };
        }
        ops::mean_squares(grad, dims, limit)
    }
}
