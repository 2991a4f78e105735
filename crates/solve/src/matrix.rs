//! Dense symmetric matrices, on top of faer.

use faer::linalg::matmul::matmul;
use faer::linalg::solvers::Llt;
use faer::{Accum, ColMut, ColRef, Mat, MatRef, Par, Side};

use crate::SolveError;
use crate::error::{Result, check_vector, require};

/// The most variables that a method with a dense matrix takes. One such matrix is 128 MiB.
pub const MAX_DENSE_SIZE: usize = 4096;

/// How far a matrix may be from symmetric, as a share of its largest element.
pub(crate) const ASYMMETRY: f64 = 1e-6;

/// A dense symmetric matrix with finite elements.
#[derive(Clone, Debug, PartialEq)]
pub struct SymmetricMatrix(pub(crate) Mat<f64>);

impl SymmetricMatrix {
    /// From `size`·`size` elements, row by row. They may be asymmetric by a millionth of the
    /// largest one, which is averaged away.
    pub fn new(size: usize, elements: &[f64]) -> Result<Self> {
        check_dense(size)?;
        check_vector("the matrix", elements, Some(size * size))?;
        let matrix = MatRef::from_row_major_slice(elements, size, size);
        let is_symmetric =
            (matrix - matrix.transpose()).norm_max() <= ASYMMETRY * matrix.norm_max();
        require(is_symmetric, SolveError::NotSymmetric("the matrix"))?;
        Ok(Self::symmetrized(size, elements))
    }

    /// A diagonal matrix.
    pub fn from_diagonal(diagonal: &[f64]) -> Result<Self> {
        check_dense(diagonal.len())?;
        check_vector("the diagonal", diagonal, None)?;
        let size = diagonal.len();
        Ok(Self(Mat::from_fn(size, size, |i, j| {
            if i == j { diagonal[i] } else { 0.0 }
        })))
    }

    /// The number of rows.
    pub fn size(&self) -> usize {
        self.0.nrows()
    }

    /// The elements of the diagonal.
    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.size()).map(|i| self.0[(i, i)]).collect()
    }

    pub(crate) fn symmetrized(size: usize, elements: &[f64]) -> Self {
        Self(Mat::from_fn(size, size, |i, j| {
            f64::midpoint(elements[i * size + j], elements[j * size + i])
        }))
    }

    pub(crate) fn times(&self, v: &[f64], product: &mut [f64]) {
        matmul(
            ColMut::from_slice_mut(product),
            Accum::Replace,
            &self.0,
            ColRef::from_slice(v),
            1.0,
            Par::Seq,
        );
    }

    /// `None` unless the matrix is positive definite.
    pub(crate) fn cholesky(&self) -> Option<Llt<f64>> {
        self.0.llt(Side::Lower).ok()
    }

    /// In ascending order. `None` if they overflow.
    pub(crate) fn eigenvalues(&self) -> Option<Vec<f64>> {
        self.0.self_adjoint_eigenvalues(Side::Lower).ok()
    }
}

pub(crate) fn check_dense(size: usize) -> Result<()> {
    require(
        size <= MAX_DENSE_SIZE,
        SolveError::TooLarge {
            size,
            limit: MAX_DENSE_SIZE,
        },
    )
}
