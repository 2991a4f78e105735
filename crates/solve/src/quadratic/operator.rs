use faer::linalg::solvers::Llt;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{ColMut, Par};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::error::{Result, check_size, check_vector, require};
use crate::matrix::ASYMMETRY;
use crate::vector::{dot, is_finite, norm};
use crate::{SolveError, SymmetricMatrix};

/// Multiplies by a symmetric positive definite matrix: a `&`[`SymmetricMatrix`], a
/// [`Preconditioner`], or a closure that takes a vector and writes the product.
pub trait Operator {
    /// Overwrites every element of `product`.
    fn multiply(&mut self, v: &[f64], product: &mut [f64]);

    /// Checks the operator before a run on `size` variables; `name` is for the error.
    ///
    /// By default it takes two products with seeded random vectors. They expose asymmetry, but
    /// negative curvature may show only during the run.
    fn check(&mut self, name: &'static str, size: usize) -> Result<()> {
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(0);
        let [(u, au), (v, av)] = [(); 2].map(|()| {
            let v: Vec<f64> = (0..size)
                .map(|_| generator.random_range(-1.0..1.0))
                .collect();
            let mut product = vec![0.0; size];
            self.multiply(&v, &mut product);
            (v, product)
        });
        require(
            is_finite(&au) && is_finite(&av),
            SolveError::NotFinite(name),
        )?;
        let scale = norm(&u) * norm(&av) + norm(&v) * norm(&au);
        require(
            (dot(&u, &av) - dot(&v, &au)).abs() <= ASYMMETRY * scale,
            SolveError::NotSymmetric(name),
        )?;
        require(
            dot(&u, &au) > 0.0 && dot(&v, &av) > 0.0,
            SolveError::NotPositiveDefinite(name),
        )
    }
}

impl<F: FnMut(&[f64], &mut [f64])> Operator for F {
    fn multiply(&mut self, v: &[f64], product: &mut [f64]) {
        self(v, product);
    }
}

impl Operator for &SymmetricMatrix {
    fn multiply(&mut self, v: &[f64], product: &mut [f64]) {
        self.times(v, product);
    }

    /// Exact, at the cost of a Cholesky factorisation. A closure avoids that.
    fn check(&mut self, name: &'static str, size: usize) -> Result<()> {
        check_size("b", size, Some(self.size()))?;
        require(
            self.cholesky().is_some(),
            SolveError::NotPositiveDefinite(name),
        )
    }
}

/// The inverse of a matrix M that resembles A. Your own is any closure that applies M⁻¹.
///
/// ```
/// use descent_solve::{LinearSolver, Preconditioner, SymmetricMatrix};
///
/// let a = SymmetricMatrix::from_diagonal(&[1.0, 10.0, 100.0])?;
/// let solver = LinearSolver::new().with_preconditioner(Preconditioner::diagonal(&a.diagonal())?);
/// assert_eq!(solver.conjugate_gradient(&a, &[1.0; 3])?.iterations, 1);
/// # Ok::<(), descent_solve::SolveError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Preconditioner(Inverse);

#[derive(Clone, Debug)]
enum Inverse {
    Reciprocals(Vec<f64>),
    Factors(Llt<f64>),
}

pub(super) const PRECONDITIONER: &str = "the preconditioner";

impl Preconditioner {
    /// M has this diagonal and nothing else.
    pub fn diagonal(diagonal: &[f64]) -> Result<Self> {
        check_vector(PRECONDITIONER, diagonal, None)?;
        require(
            diagonal.iter().all(|element| *element > 0.0),
            SolveError::NotPositiveDefinite(PRECONDITIONER),
        )?;
        Ok(Self(Inverse::Reciprocals(
            diagonal.iter().map(|element| element.recip()).collect(),
        )))
    }

    /// M is `matrix`, applied through its Cholesky factors.
    pub fn cholesky(matrix: &SymmetricMatrix) -> Result<Self> {
        let factors = matrix
            .cholesky()
            .ok_or(SolveError::NotPositiveDefinite(PRECONDITIONER))?;
        Ok(Self(Inverse::Factors(factors)))
    }
}

impl Operator for Preconditioner {
    fn multiply(&mut self, v: &[f64], product: &mut [f64]) {
        product.copy_from_slice(v);
        match &self.0 {
            Inverse::Reciprocals(reciprocals) => product
                .iter_mut()
                .zip(reciprocals)
                .for_each(|(p, r)| *p *= r),
            Inverse::Factors(factors) => {
                let lower = factors.L();
                solve_lower_triangular_in_place(
                    lower,
                    ColMut::from_slice_mut(product).as_mat_mut(),
                    Par::Seq,
                );
                solve_upper_triangular_in_place(
                    lower.transpose(),
                    ColMut::from_slice_mut(product).as_mat_mut(),
                    Par::Seq,
                );
            }
        }
    }

    fn check(&mut self, name: &'static str, size: usize) -> Result<()> {
        let own = match &self.0 {
            Inverse::Reciprocals(reciprocals) => reciprocals.len(),
            Inverse::Factors(factors) => factors.L().nrows(),
        };
        check_size(name, own, Some(size))
    }
}
