//! Statistics of a gradient's rows and columns, which become a factor for each.

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, Tensor};

#[cfg(any(feature = "flex", feature = "ndarray"))]
use super::cpu;
use super::trace::Equation;
use super::{Executor, Factor, Operands, ops};
use crate::rule::{Real, Robust};
use crate::state::widened;

/// How the mean squares along two axes become factors, written once for every executor.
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
    /// In the shapes [matrices, rows, 1] and [matrices, 1, columns]. For the CPU kernel, the last axes may be as many
    /// times as long as a convolution's kernel has places.
    pub(super) tensors: [DispatchTensor; 2],
    /// What is to be done to the gradient before that. Only the GPU kernel leaves it to the update.
    pub(super) limit: Option<Limit>,
}

/// Those of the rows and of the columns of a gradient.
pub(super) struct MeanSquares {
    /// What is still to be applied to the gradient, and has been to these.
    pub factor: f64,
    /// Both are in the shapes of the [`GradFactors`].
    pub rows: Tensor<3>,
    pub columns: Tensor<3>,
}

impl Executor {
    /// Gives the `operands` the factors of their gradient times `factor`, whose matrices have these `axes`.
    /// Returns them with the new `averages` of its rows and of its columns.
    pub fn factored<'a>(
        self,
        factoring: &impl Factoring,
        mut operands: Operands<'a>,
        axes @ [first, second]: [usize; 2],
        factor: f64,
        averages: [DispatchTensor; 2],
    ) -> (Operands<'a>, [DispatchTensor; 2]) {
        let shape = operands.param.shape();
        let (rows, columns) = (shape[first], shape[second]);
        let dims = [shape.num_elements() / (rows * columns), rows, columns];
        let matrices: usize = shape[..first].iter().product();
        if dims[0] == matrices {
            return self.factored_in_order(factoring, operands, dims, factor, averages);
        }
        let inner: usize = shape[second + 1..].iter().product();
        let interleaved = ([matrices, rows, columns * inner], inner);
        if dims[0] == matrices * inner
            && let Some(squares) = self.mean_squares_on_cpu(&mut operands.grad, interleaved, factor)
        {
            return with_factors(factoring, operands, squares, averages);
        }
        // No kernel knows this order of the axes, so here the gradient takes its factors first.
        let others = (0..shape.len()).filter(|axis| !axes.contains(axis));
        let order = Vec::from_iter(others.chain(axes));
        let mut inverse = Vec::from_iter(0..order.len());
        inverse.sort_by_key(|&place| order[place]);
        let [reordered, restored] =
            [&order, &inverse].map(|order| move |tensor| Dispatch::float_permute(tensor, order));

        operands.grad = reordered(operands.grad);
        let (mut operands, averages) =
            self.factored_in_order(factoring, operands, dims, factor, averages.map(reordered));
        let factors = operands.grad_factors.take().expect("it was given them");
        operands.grad = restored(ops::factored(widened(operands.grad), factors));
        (operands, averages.map(restored))
    }

    /// `dims` is the gradient's shape as matrices, rows and columns.
    fn factored_in_order<'a>(
        self,
        factoring: &impl Factoring,
        mut operands: Operands<'a>,
        dims @ [_, rows, columns]: [usize; 3],
        factor: f64,
        averages: [DispatchTensor; 2],
    ) -> (Operands<'a>, [DispatchTensor; 2]) {
        let limit = Limit {
            factor: Factor::new(factor),
            longest_line: rows.max(columns),
        };
        #[cfg(feature = "cubecl")]
        if let Some(gpu) = self.gpu_for(&operands.grad) {
            let equations = TracedFactoring::new(factoring, operands.param.dtype(), 1.0);
            return gpu.factored(&equations, operands, limit, dims, averages);
        }
        if operands.is_fenced {
            self.fence(std::slice::from_ref(&operands.grad));
        }
        let squares;
        match self.mean_squares_on_cpu(&mut operands.grad, (dims, 1), factor) {
            Some(found) => squares = found,
            None => (operands.grad, squares) = ops::mean_squares(operands.grad, dims, limit),
        }
        with_factors(factoring, operands, squares, averages)
    }

    fn mean_squares_on_cpu(
        self,
        _grad: &mut DispatchTensor,
        _dims: ([usize; 3], usize),
        _factor: f64,
    ) -> Option<MeanSquares> {
        #[cfg(any(feature = "flex", feature = "ndarray"))]
        if let Some(isa) = self.kernel_for(_grad) {
            let [rows, columns] = cpu::mean_squares(isa, _grad, _dims, _factor)?;
            return Some(MeanSquares {
                factor: _factor,
                rows,
                columns,
            });
        }
        None
    }
}

/// Updates the `averages` with the mean `squares` of the gradient, and gives the `operands` the factors that follow.
fn with_factors<'a>(
    factoring: &impl Factoring,
    mut operands: Operands<'a>,
    squares: MeanSquares,
    averages: [DispatchTensor; 2],
) -> (Operands<'a>, [DispatchTensor; 2]) {
    let equations = TracedFactoring::new(factoring, operands.param.dtype(), squares.factor);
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
