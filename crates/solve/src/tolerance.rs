//! When a gradient is small enough.

use std::collections::VecDeque;

use crate::error::{NON_NEGATIVE, Result};
use crate::point::Point;
use crate::vector::{moved, norm};

const DEFAULT: f64 = 1e-6;
/// The steps over which the curvature is remembered.
const WINDOW: usize = 10;
/// A step has settled if it moves no variable by more than this share of it, or of 1.
const SETTLED: f64 = 1e-6;
/// A gradient that the curvature would undo within this distance needs no further evidence.
const ON_THE_SPOT: f64 = 1e-11;

/// What the user asked for. Either is enough.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Tolerance {
    pub absolute: Option<f64>,
    pub relative: Option<f64>,
}

impl Tolerance {
    pub fn check(self) -> Result<()> {
        NON_NEGATIVE.check("tolerance", self.absolute.unwrap_or(0.0))?;
        NON_NEGATIVE.check("relative_tolerance", self.relative.unwrap_or(0.0))
    }
}

/// A tolerance over the course of a run.
///
/// Any gradient is small on a loss that is scaled down. So the default also asks for what no scale
/// changes: a gradient that is small beside the curvature, and steps that have settled.
pub(crate) struct Goal {
    pub norm: f64,
    is_default: bool,
    first_norm: f64,
    /// The change of the gradient over the length of the step, for the last steps.
    curvatures: VecDeque<f64>,
    settled_steps: usize,
}

impl Goal {
    pub fn new(tolerance: Tolerance, first_norm: f64) -> Self {
        let Tolerance { absolute, relative } = tolerance;
        let given = absolute
            .into_iter()
            .chain(relative.map(|share| share * first_norm))
            .reduce(f64::max);
        Self {
            norm: given.unwrap_or(DEFAULT),
            is_default: given.is_none(),
            first_norm,
            curvatures: VecDeque::new(),
            settled_steps: 0,
        }
    }

    /// `gradient_norm` is that at `to`.
    pub fn took(&mut self, from: &Point, to: &Point, gradient_norm: f64) {
        // Further away it would cost passes over memory, and tell of the wrong place.
        if !self.is_default || gradient_norm > 1e3 * self.norm {
            self.curvatures.clear();
            self.settled_steps = 0;
            return;
        }
        let step = moved(&to.x, -1.0, &from.x);
        let has_settled = step
            .iter()
            .zip(&to.x)
            .all(|(step, x)| step.abs() <= SETTLED * x.abs().max(1.0));
        self.settled_steps = if has_settled {
            self.settled_steps + 1
        } else {
            0
        };
        self.curvatures.truncate(WINDOW - 1);
        self.curvatures
            .push_front(norm(&moved(&to.gradient, -1.0, &from.gradient)) / norm(&step));
    }

    pub fn is_met(&self, gradient_norm: f64) -> bool {
        let curvature = self.curvatures.iter().copied().fold(0.0, f64::max);
        let distance = if self.settled_steps >= 2 {
            DEFAULT
        } else {
            ON_THE_SPOT
        };
        gradient_norm <= self.norm && (!self.is_default || gradient_norm <= distance * curvature)
    }

    /// Whether the gradient has all but vanished, though the goal may never be met: on exp(−x), the
    /// curvature fades with it.
    pub fn has_faded(&self, gradient_norm: f64) -> bool {
        gradient_norm <= self.norm.min(DEFAULT * self.first_norm)
    }

    /// An element of the gradient that is too small to speak against a minimum.
    pub fn negligible(&self) -> f64 {
        if self.is_default {
            self.norm * self.first_norm.min(1.0)
        } else {
            self.norm
        }
    }
}
