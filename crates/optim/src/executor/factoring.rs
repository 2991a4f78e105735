//! Statistics of a gradient's rows and columns, which become a factor for each.

use burn::tensor::DType;

use super::trace::Equation;
use crate::rule::Real;

/// How the mean squares along two axes become factors, written once for every executor.
pub(crate) trait Factoring {
    /// The new average of a row or a column.
    fn averaged<T: Real>(&self, average: T, mean_square: T) -> T;

    /// `scale` is still to be applied to the gradient.
    fn of_row<T: Real>(&self, average: T, mean_of_rows: T, scale: f64) -> T;

    fn of_column<T: Real>(&self, average: T) -> T;
}

/// The equations of a [`Factoring`].
pub(super) struct TracedFactoring {
    pub averaged: Equation,
    pub of_row: Equation,
    pub of_column: Equation,
}

impl TracedFactoring {
    pub fn new(factoring: &impl Factoring, dtype: DType, scale: f64) -> Self {
        Self {
            averaged: Equation::new(dtype, |[average, square]| {
                factoring.averaged(average, square)
            }),
            of_row: Equation::new(dtype, |[average, mean]| {
                factoring.of_row(average, mean, scale)
            }),
            of_column: Equation::new(dtype, |[average]| factoring.of_column(average)),
        }
    }
}
