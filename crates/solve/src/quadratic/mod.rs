//! ½xᵀAx − bᵀx, whose minimum solves Ax = b.

mod conjugate_directions;
mod conjugate_gradient;
mod directions;
mod linear_solver;
mod operator;
mod spectrum;

use crate::error::{Result, check_vector};
use crate::vector::{add_scaled, dot};
use crate::{Problem, SymmetricMatrix};

pub use linear_solver::LinearSolver;
pub use operator::{Operator, Preconditioner};
pub use spectrum::Spectrum;

/// The [`Problem`] ½xᵀAx − bᵀx, with its exact Hessian. A may be indefinite, which makes a saddle.
///
/// ```
/// use descent_solve::{Direction, Quadratic, Solver, SymmetricMatrix};
///
/// let mut bowl = Quadratic::new(SymmetricMatrix::new(2, &[3.0, 1.0, 1.0, 2.0])?, &[5.0, 5.0])?;
/// assert_eq!(Solver::new(Direction::Newton).minimize(&mut bowl, &[9.0, 9.0])?.iterations, 1);
/// # Ok::<(), descent_solve::SolveError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Quadratic {
    a: SymmetricMatrix,
    b: Vec<f64>,
}

impl Quadratic {
    /// `b` has one element per row of `a`.
    pub fn new(a: SymmetricMatrix, b: &[f64]) -> Result<Self> {
        check_vector("b", b, Some(a.size()))?;
        Ok(Self { a, b: b.to_vec() })
    }
}

/// Writes Ax − b in the place of Ax, and returns the loss.
fn loss_and_gradient(x: &[f64], b: &[f64], product: &mut [f64]) -> f64 {
    let loss = 0.5 * dot(x, product) - dot(x, b);
    add_scaled(product, -1.0, b);
    loss
}

impl Problem for Quadratic {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.a.times(x, gradient);
        loss_and_gradient(x, &self.b, gradient)
    }

    fn hessian_product(&mut self, _: &[f64], v: &[f64], product: &mut [f64]) -> bool {
        self.a.times(v, product);
        true
    }

    fn hessian(&mut self, x: &[f64], hessian: &mut [f64]) -> bool {
        faer::MatMut::from_row_major_slice_mut(hessian, x.len(), x.len()).copy_from(&self.a.0);
        true
    }

    fn size(&self) -> Option<usize> {
        Some(self.b.len())
    }
}
