//! The one loop that every direction and line search runs under.

use std::ops::ControlFlow;

use crate::direction::Guide;
use crate::line_search::{Line, Previous};
use crate::oracle::Oracle;
use crate::point::Point;
use crate::tolerance::{Goal, Tolerance};
use crate::{Direction, Iterate, LineSearch, Solution, Stop, noise, verdict};

/// A loss below minus this, and far below that at the start, is taken to fall without end.
const BOTTOMLESS: f64 = 1e150;
/// After this many steps that lower neither the loss nor the gradient, a run may be lost in rounding.
const PATIENCE: usize = 8;
/// A Wolfe search of more trials than this may be chasing noise.
const LONG_SEARCH: usize = 12;
const NOISE_MEASUREMENTS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Plan {
    pub direction: Direction,
    pub line_search: LineSearch,
    pub powell_restarts: bool,
    pub tolerance: Tolerance,
    pub max_iterations: usize,
    pub max_evaluations: usize,
}

struct Run<'a, 'p> {
    plan: Plan,
    oracle: Oracle<'p>,
    start: &'a [f64],
    guide: Box<dyn Guide>,
    goal: Goal,
    previous: Option<Previous>,
    progress: Progress,
    noise_measurements: usize,
    has_looked_ahead: bool,
    bottom: f64,
}

pub(crate) fn run(
    plan: Plan,
    mut oracle: Oracle<'_>,
    start: &[f64],
    observer: &mut dyn FnMut(Iterate<'_>) -> ControlFlow<()>,
) -> Solution {
    let ball = plan.direction.ball();
    let norm_at = |point: &Point| ball.gradient_norm(&point.x, &point.gradient);
    let mut point = oracle.point(ball.project(start.to_vec()));
    let mut gradient_norm = norm_at(&point);
    let mut run = Run {
        plan,
        oracle,
        start,
        guide: plan
            .direction
            .guide(plan.line_search.is_search(), plan.powell_restarts),
        goal: Goal::new(plan.tolerance, gradient_norm),
        previous: None,
        progress: Progress::new(),
        noise_measurements: 0,
        has_looked_ahead: false,
        bottom: -BOTTOMLESS.max((1e20 * point.loss.abs().max(gradient_norm)).min(1e300)),
    };
    // An earlier point with a lower loss.
    let (mut better, mut iterations) = (None::<Point>, 0);

    let stop = loop {
        // Every later point comes from a search, which has checked it.
        if iterations == 0 && !point.is_finite() {
            break Stop::NotFinite;
        }
        let iterate = Iterate {
            iteration: iterations,
            x: &point.x,
            loss: point.loss,
            gradient_norm,
        };
        if observer(iterate).is_break() {
            break Stop::Observer;
        }
        if let Some(stop) = run.reason_to_stop(&point, gradient_norm, iterations) {
            break stop;
        }
        let next = match run.step(&point) {
            Ok(next) => next,
            Err(failure @ (Stop::Stalled | Stop::NotDescent | Stop::SingularHessian)) => {
                break run
                    .judge_at_rounding(&point, gradient_norm)
                    .unwrap_or(failure);
            }
            Err(stop) => break stop,
        };
        (gradient_norm, iterations) = (norm_at(&next), iterations + 1);
        run.guide.took(&point, &next);
        run.goal.took(&point, &next, gradient_norm);
        let left = std::mem::replace(&mut point, next);
        better = better
            .or(Some(left))
            .filter(|better| better.loss < point.loss);
    };
    let is_stationary = matches!(
        stop,
        Stop::Converged | Stop::ConvergedToRounding | Stop::Saddle
    );
    let best = better.filter(|_| !is_stationary).unwrap_or(point);
    Solution {
        gradient_norm: norm_at(&best),
        x: best.x,
        loss: best.loss,
        iterations,
        evaluations: run.oracle.evaluations,
        stop,
    }
}

impl Run<'_, '_> {
    fn reason_to_stop(
        &mut self,
        point: &Point,
        gradient_norm: f64,
        iterations: usize,
    ) -> Option<Stop> {
        // Noise is there to leave a start where the gradient is zero.
        let must_step = iterations == 0 && matches!(self.plan.direction, Direction::Noisy { .. });
        if self.goal.is_met(gradient_norm) && !must_step {
            return Some(self.judge(point));
        }
        if self.goal.has_faded(gradient_norm)
            && !must_step
            && !std::mem::replace(&mut self.has_looked_ahead, true)
        {
            match self.look_ahead(point) {
                Stop::Converged => {}
                stop => return Some(stop),
            }
        }
        // A tolerance of zero asks for every step.
        if self.goal.norm > 0.0
            && self
                .progress
                .has_ceased(point.loss, self.oracle.noise(point.loss), gradient_norm)
            && let Some(stop) = self.judge_at_rounding(point, gradient_norm)
        {
            return Some(stop);
        }
        if point.loss < self.bottom {
            Some(Stop::NoMinimum)
        } else if iterations >= self.plan.max_iterations {
            Some(Stop::MaxIterations)
        } else {
            (self.oracle.evaluations.loss >= self.plan.max_evaluations)
                .then_some(Stop::MaxEvaluations)
        }
    }

    fn step(&mut self, from: &Point) -> Result<Point, Stop> {
        let (search, ball) = (self.plan.line_search, self.plan.direction.ball());
        let mut direction = self.guide.direction(&mut self.oracle, from)?;
        loop {
            let (noise, before) = (self.oracle.noise(from.loss), self.oracle.evaluations.loss);
            let mut line = Line::new(&mut self.oracle, from, direction, ball);
            let guess = if self.guide.knows_the_length() {
                line.whole
            } else {
                line.guess(self.previous)
            };
            let found = search.run(&mut line, guess).and_then(|trial| {
                match self.guide.accepts(from, &trial.point, noise) {
                    true => Ok(trial),
                    false => Err(Stop::Stalled),
                }
            });
            self.previous = found.as_ref().ok().map(|trial| line.summary(trial));
            drop(line);

            let is_long = matches!(search, LineSearch::StrongWolfe { .. })
                && self.oracle.evaluations.loss - before > LONG_SEARCH;
            let hardly_fell = found.as_ref().map_or(true, |trial| {
                from.loss - trial.point.loss < 1e-3 * from.loss.abs()
            });
            let is_noisier = is_long && hardly_fell && self.finds_more_noise(from);
            direction = match found {
                Ok(trial) => return Ok(trial.point),
                Err(_) if is_noisier => self.guide.direction(&mut self.oracle, from)?,
                Err(failure) => self.guide.retry(from).ok_or(failure)?,
            };
        }
    }

    fn finds_more_noise(&mut self, at: &Point) -> bool {
        self.noise_measurements += 1;
        self.noise_measurements <= NOISE_MEASUREMENTS && noise::measure(&mut self.oracle, at)
    }

    /// For a run that gets no further. `None` unless that is because it has arrived.
    fn judge_at_rounding(&mut self, at: &Point, gradient_norm: f64) -> Option<Stop> {
        let is_small = gradient_norm <= self.goal.norm;
        // On the edge of a ball, the gradient itself does not vanish.
        let has_arrived = gradient_norm <= self.goal.negligible()
            || (is_small && self.plan.direction.ball().is_bounded())
            || noise::hides_the_gradient(&mut self.oracle, at, self.goal.negligible());
        has_arrived.then(|| match self.judge(at) {
            Stop::Converged if !is_small => Stop::ConvergedToRounding,
            stop => stop,
        })
    }

    fn judge(&mut self, end: &Point) -> Stop {
        let by_curvature = match self.plan.direction.needs_hessian() {
            true => verdict::by_curvature(&mut self.oracle, end).unwrap_or_else(|stop| stop),
            false => Stop::Converged,
        };
        if by_curvature == Stop::Converged {
            self.look_ahead(end)
        } else {
            by_curvature
        }
    }

    fn look_ahead(&mut self, end: &Point) -> Stop {
        match self.plan.direction.ball().is_bounded() {
            true => Stop::Converged,
            false => verdict::by_the_way(&mut self.oracle, self.start, end),
        }
    }
}

/// The lowest loss and gradient so far, and the steps since either was reached.
struct Progress {
    loss: f64,
    gradient_norm: f64,
    idle_steps: usize,
}

impl Progress {
    fn new() -> Self {
        Self {
            loss: f64::INFINITY,
            gradient_norm: f64::INFINITY,
            idle_steps: 0,
        }
    }

    /// True ever more rarely while nothing improves, because each answer costs evaluations.
    fn has_ceased(&mut self, loss: f64, noise: f64, gradient_norm: f64) -> bool {
        self.idle_steps += 1;
        if loss < self.loss - noise {
            (self.loss, self.idle_steps) = (loss, 0);
        }
        if gradient_norm < self.gradient_norm {
            (self.gradient_norm, self.idle_steps) = (gradient_norm, 0);
        }
        self.idle_steps >= PATIENCE && self.idle_steps.is_power_of_two()
    }
}
