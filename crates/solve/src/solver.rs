//! A method, and when to stop it.

use std::ops::ControlFlow;

use crate::error::{BELOW_ONE, Result, check_vector};
use crate::matrix::check_dense;
use crate::oracle::Oracle;
use crate::run::{Plan, run};
use crate::tolerance::Tolerance;
use crate::{Direction, Iterate, LineSearch, Objective, Problem, Solution};

/// Minimizes from `start` with the default [`Solver`]. `evaluate` returns the loss at its first
/// argument, and writes the gradient to its second.
pub fn minimize(
    evaluate: impl FnMut(&[f64], &mut [f64]) -> f64,
    start: &[f64],
) -> Result<Solution> {
    Solver::default().minimize(&mut Objective::new(evaluate), start)
}

/// A direction, a line search, and when to stop. The default is [L-BFGS](Direction::lbfgs).
///
/// With no tolerance given, it stops at a gradient norm of 1e-6, but not before the steps have settled
/// and the gradient is small beside the curvature. So a loss that is scaled down is minimized too.
///
/// ```
/// use descent_solve::{Direction, LineSearch, Objective, Solver};
///
/// let mut parabola = Objective::new(|x, gradient| {
///     gradient[0] = 2.0 * (x[0] - 3.0);
///     (x[0] - 3.0).powi(2)
/// });
/// let solver = Solver::new(Direction::Steepest).with_line_search(LineSearch::GoldenSection);
/// assert!((solver.minimize(&mut parabola, &[0.0])?.x[0] - 3.0).abs() < 1e-6);
/// # Ok::<(), descent_solve::SolveError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Solver(Plan);

impl Default for Solver {
    fn default() -> Self {
        Self::new(Direction::lbfgs())
    }
}

impl Solver {
    /// With the line search that the direction names as its default.
    pub fn new(direction: Direction) -> Self {
        Self(Plan {
            direction,
            line_search: direction.default_line_search(),
            powell_restarts: false,
            tolerance: Tolerance::default(),
            max_iterations: 10_000,
            max_evaluations: usize::MAX,
        })
    }

    /// [Polak–Ribière](Direction::PolakRibiere) with [Powell's restarts](Self::with_powell_restarts).
    /// It keeps no history, for when there is no room for that of L-BFGS.
    pub fn conjugate_gradient() -> Self {
        Self::new(Direction::PolakRibiere).with_powell_restarts(true)
    }

    /// How far to go along each direction.
    #[must_use]
    pub fn with_line_search(self, line_search: LineSearch) -> Self {
        Self(Plan {
            line_search,
            ..self.0
        })
    }

    /// Also restarts the three conjugate gradient directions from −g where |gᵀg′| ≥ 0.2·gᵀg, which
    /// usually saves evaluations. [`Solver::new`] leaves it off, as the book defines them.
    ///
    /// Powell, *Restart Procedures for the Conjugate Gradient Method*, 1977.
    #[must_use]
    pub fn with_powell_restarts(self, powell_restarts: bool) -> Self {
        Self(Plan {
            powell_restarts,
            ..self.0
        })
    }

    /// The Euclidean norm of the gradient at which to stop, in the place of the default test.
    #[must_use]
    pub fn with_tolerance(mut self, tolerance: f64) -> Self {
        self.0.tolerance.absolute = Some(tolerance);
        self
    }

    /// Stops where the norm of the gradient is this share of that at the start, in the place of the
    /// default test. Together with [`with_tolerance`](Self::with_tolerance), either is enough.
    #[must_use]
    pub fn with_relative_tolerance(mut self, relative_tolerance: f64) -> Self {
        self.0.tolerance.relative = Some(relative_tolerance);
        self
    }

    /// The most steps to take. The default is 10,000.
    #[must_use]
    pub fn with_max_iterations(self, max_iterations: usize) -> Self {
        Self(Plan {
            max_iterations,
            ..self.0
        })
    }

    /// Starts no further step after this many evaluations of the loss. There is no default limit.
    #[must_use]
    pub fn with_max_evaluations(self, max_evaluations: usize) -> Self {
        Self(Plan {
            max_evaluations,
            ..self.0
        })
    }

    /// Runs from `start`.
    pub fn minimize(&self, problem: &mut impl Problem, start: &[f64]) -> Result<Solution> {
        self.minimize_observed(problem, start, |_| ControlFlow::Continue(()))
    }

    /// Runs from `start`, and shows each iterate to `observer`, which may stop the run.
    pub fn minimize_observed(
        &self,
        problem: &mut impl Problem,
        start: &[f64],
        mut observer: impl FnMut(Iterate<'_>) -> ControlFlow<()>,
    ) -> Result<Solution> {
        let plan = self.0;
        plan.tolerance.check()?;
        plan.direction.check()?;
        plan.line_search.check()?;
        BELOW_ONE.check("precision", problem.precision())?;
        check_vector("the start", start, problem.size())?;
        if plan.direction.is_dense() {
            check_dense(start.len())?;
        }
        Ok(run(plan, Oracle::new(problem), start, &mut observer))
    }
}
