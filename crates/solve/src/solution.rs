use std::fmt;

/// What a run found, and why it stopped.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[must_use = "a run can stop without converging"]
pub struct Solution {
    /// The iterate with the lowest loss; or the last one, if the run reached a minimum or a saddle.
    pub x: Vec<f64>,
    /// The loss at `x`. That of a linear system may overflow although `x` is right.
    pub loss: f64,
    /// The Euclidean norm of the gradient at `x`. On the edge of a ball, of its part along the edge.
    pub gradient_norm: f64,
    /// The number of steps taken.
    pub iterations: usize,
    /// The calls made to the problem.
    pub evaluations: Evaluations,
    /// Why the run ended.
    pub stop: Stop,
}

impl Solution {
    /// Whether the run ended with [`Stop::Converged`].
    pub fn converged(&self) -> bool {
        self.stop == Stop::Converged
    }

    /// Whether the run converged, to the tolerance or as far as rounding allows.
    pub fn is_minimum(&self) -> bool {
        matches!(self.stop, Stop::Converged | Stop::ConvergedToRounding)
    }
}

/// Counts of calls, including those for finite differences.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Evaluations {
    /// Losses, with a gradient or without.
    pub loss: usize,
    /// Gradients.
    pub gradient: usize,
    /// The problem's own Hessians.
    pub hessian: usize,
    /// The problem's own Hessian-vector products. For a linear system, products with its matrix.
    pub hessian_product: usize,
}

/// What an observer sees: the start, and then the point after each step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Iterate<'a> {
    /// The number of steps so far.
    pub iteration: usize,
    /// The point.
    pub x: &'a [f64],
    /// The loss there.
    pub loss: f64,
    /// As in [`Solution::gradient_norm`].
    pub gradient_norm: f64,
}

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The gradient met the tolerance, and the loss does not go on falling further along the way
    /// that the run came. Only Newton's methods also rule out a saddle.
    Converged,
    /// The gradient met the tolerance where the Hessian has a negative eigenvalue.
    Saddle,
    /// The loss falls without end, or towards a limit that it never reaches.
    NoMinimum,
    /// The run jumped past lower losses, onto ground that is flat from there on.
    Plateau,
    /// The limit on steps was reached.
    MaxIterations,
    /// The limit on evaluations was reached.
    MaxEvaluations,
    /// The observer stopped the run.
    Observer,
    /// A loss, gradient or Hessian was NaN or infinite, with no way to back off.
    NotFinite,
    /// The direction does not point downhill, so a line search cannot use it.
    NotDescent,
    /// No step lowers the loss: its gradient is wrong, it has a kink, or rounding hides the way down.
    Stalled,
    /// The Hessian has no inverse.
    SingularHessian,
    /// The problem's own Hessian is not symmetric.
    AsymmetricHessian,
    /// The method needs positive curvature, and met a direction without it.
    NotPositiveDefinite,
    /// As [`Converged`](Self::Converged), but the tolerance is out of reach: the gradient is no larger
    /// than what the last digits of the point change it by.
    ConvergedToRounding,
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Converged => "converged",
            Self::ConvergedToRounding => "converged as far as rounding allows",
            Self::Saddle => "reached a saddle or a maximum",
            Self::NoMinimum => "the loss has no minimum",
            Self::Plateau => "landed on a plateau",
            Self::MaxIterations => "reached the limit on iterations",
            Self::MaxEvaluations => "reached the limit on evaluations",
            Self::Observer => "stopped by the observer",
            Self::NotFinite => "met a value that is not finite",
            Self::NotDescent => "the direction does not descend",
            Self::Stalled => "no step lowers the loss",
            Self::SingularHessian => "the Hessian is singular",
            Self::AsymmetricHessian => "the Hessian is not symmetric",
            Self::NotPositiveDefinite => "the curvature is not positive",
        })
    }
}
