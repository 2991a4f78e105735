//! The one loop that every direction and line search runs under.

use std::ops::ControlFlow;

use crate::ball::Ball;
use crate::direction::Guide;
use crate::error::{NON_NEGATIVE, Result, check_vector};
use crate::line_search::{Line, Previous};
use crate::matrix::check_dense;
use crate::oracle::{Oracle, Point};
use crate::{Direction, Iterate, LineSearch, Objective, Problem, Solution, Stop, verdict};

/// A loss below minus this is taken to fall without end.
const BOTTOMLESS: f64 = 1e150;

/// Minimizes from `start` with the default [`Solver`]. `evaluate` returns the loss at its first
/// argument, and writes the gradient to its second.
pub fn minimize(
    evaluate: impl FnMut(&[f64], &mut [f64]) -> f64,
    start: &[f64],
) -> Result<Solution> {
    Solver::default().minimize(&mut Objective::new(evaluate), start)
}

/// A direction, a line search, and when to stop. The default is Polak–Ribière conjugate gradient
/// with [Powell's restarts](Self::with_powell_restarts).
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
pub struct Solver {
    direction: Direction,
    line_search: LineSearch,
    powell_restarts: bool,
    tolerance: f64,
    max_iterations: usize,
    max_evaluations: usize,
}

impl Default for Solver {
    fn default() -> Self {
        Self::new(Direction::PolakRibiere).with_powell_restarts(true)
    }
}

impl Solver {
    /// With the line search that the direction names as its default.
    pub fn new(direction: Direction) -> Self {
        Self {
            direction,
            line_search: direction.default_line_search(),
            powell_restarts: false,
            tolerance: 1e-6,
            max_iterations: 10_000,
            max_evaluations: usize::MAX,
        }
    }

    /// How far to go along each direction.
    #[must_use]
    pub fn with_line_search(self, line_search: LineSearch) -> Self {
        Self {
            line_search,
            ..self
        }
    }

    /// Also restarts the three conjugate gradient directions from −g where |gᵀg′| ≥ 0.2·gᵀg, which
    /// usually saves evaluations. [`Solver::new`] leaves it off, as the book defines them.
    ///
    /// Powell, *Restart Procedures for the Conjugate Gradient Method*, 1977.
    #[must_use]
    pub fn with_powell_restarts(self, powell_restarts: bool) -> Self {
        Self {
            powell_restarts,
            ..self
        }
    }

    /// The Euclidean norm of the gradient at which to stop. The default is 1e-6.
    #[must_use]
    pub fn with_tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The most steps to take. The default is 10,000.
    #[must_use]
    pub fn with_max_iterations(self, max_iterations: usize) -> Self {
        Self {
            max_iterations,
            ..self
        }
    }

    /// Starts no further step after this many evaluations of the loss. There is no default limit.
    #[must_use]
    pub fn with_max_evaluations(self, max_evaluations: usize) -> Self {
        Self {
            max_evaluations,
            ..self
        }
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
        NON_NEGATIVE.check("tolerance", self.tolerance)?;
        self.direction.check()?;
        self.line_search.check()?;
        check_vector("the start", start, problem.size())?;
        if self.direction.needs_hessian() {
            check_dense(start.len())?;
        }
        Ok(self.run(Oracle::new(problem), start, &mut observer))
    }

    fn run(
        &self,
        mut oracle: Oracle<'_>,
        start: &[f64],
        observer: &mut dyn FnMut(Iterate<'_>) -> ControlFlow<()>,
    ) -> Solution {
        let ball = self.direction.ball();
        let mut guide = self
            .direction
            .guide(self.line_search.is_search(), self.powell_restarts);
        let mut point = oracle.point(ball.project(start.to_vec()));
        let (mut best, mut previous, mut iterations) = (point.clone(), None, 0);

        let stop = loop {
            if !point.is_finite() {
                break Stop::NotFinite;
            }
            if point.loss <= best.loss {
                best.clone_from(&point);
            }
            let gradient_norm = ball.gradient_norm(&point.x, &point.gradient);
            let iterate = Iterate {
                iteration: iterations,
                x: &point.x,
                loss: point.loss,
                gradient_norm,
            };
            if observer(iterate).is_break() {
                break Stop::Observer;
            }
            // Noise is there to leave a start where the gradient is zero.
            let must_step = iterations == 0 && matches!(self.direction, Direction::Noisy { .. });
            if gradient_norm <= self.tolerance && !must_step {
                let stop = self.judge(&mut oracle, start, &point);
                if matches!(stop, Stop::Converged | Stop::Saddle) {
                    best = point;
                }
                break stop;
            } else if point.loss < -BOTTOMLESS {
                break Stop::NoMinimum;
            } else if iterations >= self.max_iterations {
                break Stop::MaxIterations;
            } else if oracle.evaluations.loss >= self.max_evaluations {
                break Stop::MaxEvaluations;
            }
            match self.step(&mut oracle, guide.as_mut(), ball, &point, &mut previous) {
                Ok(next) => (point, iterations) = (next, iterations + 1),
                Err(stop) => break stop,
            }
        };
        Solution {
            gradient_norm: ball.gradient_norm(&best.x, &best.gradient),
            x: best.x,
            loss: best.loss,
            iterations,
            evaluations: oracle.evaluations,
            stop,
        }
    }

    fn step(
        &self,
        oracle: &mut Oracle<'_>,
        guide: &mut dyn Guide,
        ball: Ball,
        from: &Point,
        previous: &mut Option<Previous>,
    ) -> Result<Point, Stop> {
        let noise = oracle.noise(from.loss);
        let mut direction = guide.direction(oracle, from)?;
        loop {
            let mut line = Line::new(oracle, from, &direction, ball);
            // Newton's directions come with their length.
            let guess = if self.direction.needs_hessian() {
                1.0
            } else {
                line.guess(*previous)
            };
            let failure = match self.line_search.run(&mut line, guess) {
                Ok(trial) if guide.accepts(from, &trial.point, noise) => {
                    *previous = Some(line.summary(&trial));
                    return Ok(trial.point);
                }
                Ok(_) => Stop::Stalled,
                Err(stop) => stop,
            };
            *previous = None;
            direction = guide.retry(from).ok_or(failure)?;
        }
    }

    fn judge(&self, oracle: &mut Oracle<'_>, start: &[f64], end: &Point) -> Stop {
        let by_curvature = match self.direction.needs_hessian() {
            true => verdict::by_curvature(oracle, end).unwrap_or_else(|stop| stop),
            false => Stop::Converged,
        };
        if by_curvature == Stop::Converged && !self.direction.ball().is_bounded() {
            return verdict::by_the_way(oracle, start, end);
        }
        by_curvature
    }
}
