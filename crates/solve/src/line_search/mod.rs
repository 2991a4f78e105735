//! How far to go.

mod armijo;
mod interval;
mod line;
mod wolfe;

use crate::error::{POSITIVE, PROPER_FRACTION, Result, require};
use crate::{SolveError, Stop};

pub(crate) use line::{Line, Previous, Trial};

/// The rate η of a step x ← x + η·d, where J(η) is the loss after it.
///
/// Every search backs away from a point whose loss is not finite, and ends after a bounded number
/// of trials. Those that narrow an interval first find its upper end, by doubling.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum LineSearch {
    /// No search: the same rate at every step, even where the loss rises.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Steepest).with_line_search(LineSearch::Fixed { rate: 0.4 });
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    Fixed {
        /// η.
        rate: f64,
    },

    /// η = −gᵀd/dᵀHd, the minimum of J if the loss is quadratic. It takes one Hessian-vector product.
    /// On another loss, η is halved until the loss falls.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Steepest).with_line_search(LineSearch::Exact);
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    Exact,

    /// Halves an interval by the sign of J′ at its middle.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Steepest).with_line_search(LineSearch::Bisection);
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    Bisection,

    /// Halves an interval by comparing two close values of J at its middle.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Steepest).with_line_search(LineSearch::BisectionOnValues);
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    BisectionOnValues,

    /// Narrows an interval by the golden ratio with each value of J. Kiefer, 1953.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Steepest).with_line_search(LineSearch::GoldenSection);
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    GoldenSection,

    /// Multiplies η by β until J(η) ≤ J(0) + α·η·J′(0). Armijo, 1966.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Steepest).with_line_search(LineSearch::armijo());
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    Armijo {
        /// The first η to try.
        initial_rate: f64,
        /// β.
        shrink: f64,
        /// α.
        sufficient_decrease: f64,
    },

    /// Finds an η with J(η) ≤ J(0) + c₁·η·J′(0) and |J′(η)| ≤ c₂·|J′(0)|, by cubic interpolation.
    /// Where J changes by no more than rounding, the slope alone decides. Wolfe, 1969.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Steepest).with_line_search(LineSearch::strong_wolfe());
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    StrongWolfe {
        /// c₁.
        sufficient_decrease: f64,
        /// c₂, greater than c₁. Fletcher–Reeves needs it below 0.5.
        curvature: f64,
    },
}

impl LineSearch {
    /// [`Armijo`](Self::Armijo) from η = 1, with β = 0.5 and α = 1e-4.
    pub const fn armijo() -> Self {
        Self::Armijo {
            initial_rate: 1.0,
            shrink: 0.5,
            sufficient_decrease: 1e-4,
        }
    }

    /// [`StrongWolfe`](Self::StrongWolfe) with c₁ = 1e-4 and c₂ = 0.1.
    pub const fn strong_wolfe() -> Self {
        Self::StrongWolfe {
            sufficient_decrease: 1e-4,
            curvature: 0.1,
        }
    }

    pub(crate) fn is_search(self) -> bool {
        !matches!(self, Self::Fixed { .. })
    }

    pub(crate) fn check(self) -> Result<()> {
        match self {
            Self::Fixed { rate } => POSITIVE.check("rate", rate),
            Self::Armijo {
                initial_rate,
                shrink,
                sufficient_decrease,
            } => {
                POSITIVE.check("initial_rate", initial_rate)?;
                PROPER_FRACTION.check("shrink", shrink)?;
                PROPER_FRACTION.check("sufficient_decrease", sufficient_decrease)
            }
            Self::StrongWolfe {
                sufficient_decrease,
                curvature,
            } => {
                PROPER_FRACTION.check("sufficient_decrease", sufficient_decrease)?;
                PROPER_FRACTION.check("curvature", curvature)?;
                let allowed = "greater than `sufficient_decrease`";
                require(
                    curvature > sufficient_decrease,
                    SolveError::OutOfRange {
                        option: "curvature",
                        value: curvature,
                        allowed,
                    },
                )
            }
            _ => Ok(()),
        }
    }

    /// `guess` is where a search with no first rate of its own begins.
    pub(crate) fn run(self, line: &mut Line<'_, '_>, guess: f64) -> Result<Trial, Stop> {
        if self.is_search() && line.slope >= 0.0 {
            return Err(Stop::NotDescent);
        }
        let rate = match self {
            Self::Fixed { rate } => {
                return Some(line.trial(rate * line.whole))
                    .filter(Trial::is_finite)
                    .ok_or(Stop::NotFinite);
            }
            _ if !line.slope.is_finite() => return Err(Stop::NotFinite),
            Self::Armijo {
                initial_rate,
                shrink,
                sufficient_decrease,
            } => {
                return armijo::backtrack(
                    line,
                    initial_rate * line.whole,
                    shrink,
                    sufficient_decrease,
                );
            }
            Self::StrongWolfe {
                sufficient_decrease,
                curvature,
            } => {
                return wolfe::search(line, guess, sufficient_decrease, curvature);
            }
            Self::Exact => line.quadratic_minimum()?,
            Self::Bisection => interval::bisect_on_slope(line, guess),
            Self::BisectionOnValues => interval::bisect_on_values(line, guess),
            Self::GoldenSection => interval::golden_section(line, guess),
        };
        // These assume a convex J. Where it is not, their rate may be no better than standing still.
        armijo::backtrack(line, rate, 0.5, 0.0)
    }
}
