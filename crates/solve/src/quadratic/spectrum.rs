use crate::error::{Result, require};
use crate::{SolveError, SymmetricMatrix};

/// The extreme eigenvalues λ₁ ≥ λ_d of a positive definite matrix, which decide how fast each
/// method converges on its quadratic. A convergence rate is the factor by which the error shrinks
/// per step in the long run; at 1 or more, it does not.
///
/// ```
/// use descent_solve::{Spectrum, SymmetricMatrix};
///
/// let spectrum = Spectrum::of(&SymmetricMatrix::from_diagonal(&[4.0, 40.0])?)?;
/// assert!((spectrum.condition_number() - 10.0).abs() < 1e-12);
/// assert!((spectrum.momentum_rate(0.04, 0.8) - 0.89).abs() < 0.005);
/// # Ok::<(), descent_solve::SolveError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spectrum {
    smallest: f64,
    largest: f64,
}

impl Spectrum {
    /// An error unless the matrix is positive definite.
    pub fn of(matrix: &SymmetricMatrix) -> Result<Self> {
        let values = matrix
            .eigenvalues()
            .ok_or(SolveError::NotFinite("an eigenvalue"))?;
        let (smallest, largest) = (values[0], values[values.len() - 1]);
        require(
            smallest > f64::EPSILON * largest,
            SolveError::NotPositiveDefinite("the matrix"),
        )?;
        Ok(Self { smallest, largest })
    }

    /// κ = λ₁/λ_d.
    pub fn condition_number(&self) -> f64 {
        self.largest / self.smallest
    }

    /// The fixed learning rate at which gradient descent is fastest: 2/(λ₁ + λ_d).
    pub fn best_lr(&self) -> f64 {
        2.0 / (self.largest + self.smallest)
    }

    /// The convergence rate of gradient descent at the learning rate η: the largest |1 − ηλ|.
    pub fn gradient_descent_rate(&self, lr: f64) -> f64 {
        self.momentum_rate(lr, 0.0)
    }

    /// The convergence rate with momentum ρ: the largest |r| with r² − (1 + ρ − ηλ)·r + ρ = 0.
    pub fn momentum_rate(&self, lr: f64, momentum: f64) -> f64 {
        let trace = |eigenvalue: f64| (1.0 + momentum - lr * eigenvalue).abs();
        let trace = trace(self.smallest).max(trace(self.largest));
        match trace * trace - 4.0 * momentum {
            ..0.0 => momentum.sqrt(),
            discriminant => f64::midpoint(trace, discriminant.sqrt()),
        }
    }

    /// (κ − 1)/(κ + 1). No exact step of steepest descent leaves more of the error's A-norm.
    pub fn steepest_descent_rate(&self) -> f64 {
        contraction(self.condition_number())
    }

    /// r = (√κ − 1)/(√κ + 1). After t steps, at most 2rᵗ of the error's A-norm is left.
    pub fn conjugate_gradient_rate(&self) -> f64 {
        contraction(self.condition_number().sqrt())
    }
}

fn contraction(ratio: f64) -> f64 {
    (ratio - 1.0) / (ratio + 1.0)
}
