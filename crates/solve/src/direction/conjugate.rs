//! d ← β·d − g: nonlinear conjugate gradient, and momentum, whose β is constant.

use super::Guide;
use crate::Stop;
use crate::oracle::Oracle;
use crate::point::Point;
use crate::vector::{bring_into_range, dot, is_finite, moved, scaled};

/// The gradient, and the gradient and direction of the step before.
pub(super) struct Steps<'a> {
    g: &'a [f64],
    last_g: &'a [f64],
    last_d: &'a [f64],
}

pub(super) fn fletcher_reeves(Steps { g, last_g, .. }: Steps<'_>) -> f64 {
    dot(g, g) / dot(last_g, last_g)
}

pub(super) fn polak_ribiere(Steps { g, last_g, .. }: Steps<'_>) -> f64 {
    dot(g, &moved(g, -1.0, last_g)) / dot(last_g, last_g)
}

pub(super) fn hestenes_stiefel(Steps { g, last_g, last_d }: Steps<'_>) -> f64 {
    let change = moved(g, -1.0, last_g);
    dot(g, &change) / dot(last_d, &change)
}

/// Restarts where two gradients in a row are far from orthogonal, by Powell's threshold of 0.2.
pub(super) fn with_powell_restarts(
    beta: fn(Steps<'_>) -> f64,
    enabled: bool,
) -> impl Fn(Steps<'_>) -> f64 {
    move |steps| {
        let has_drifted =
            enabled && dot(steps.g, steps.last_g).abs() >= 0.2 * dot(steps.g, steps.g);
        if has_drifted { 0.0 } else { beta(steps) }
    }
}

pub(super) struct Conjugate<B> {
    beta: B,
    must_descend: bool,
    /// The gradient and the direction of the step before, and their unit.
    last: Option<(Vec<f64>, Vec<f64>, f64)>,
    restarted: bool,
}

impl<B: Fn(Steps<'_>) -> f64> Conjugate<B> {
    pub fn new(beta: B, must_descend: bool) -> Self {
        Self {
            beta,
            must_descend,
            last: None,
            restarted: false,
        }
    }

    fn next(&mut self, g: &[f64]) -> Vec<f64> {
        // No β depends on the unit, in which the products stay in range.
        let mut g = g.to_vec();
        let unit = bring_into_range(&mut g);
        let steepest = scaled(-1.0, &g);
        let continued = self.last.take().map(|(mut last_g, mut last_d, last_unit)| {
            last_g
                .iter_mut()
                .chain(&mut last_d)
                .for_each(|value| *value *= last_unit / unit);
            let beta = (self.beta)(Steps {
                g: &g,
                last_g: &last_g,
                last_d: &last_d,
            });
            moved(&steepest, beta, &last_d)
        });
        let continued =
            continued.filter(|d| !self.must_descend || (is_finite(d) && dot(d, &g) < 0.0));
        self.restarted = continued.is_none();
        let direction = continued.unwrap_or(steepest);
        let whole = scaled(unit, &direction);
        self.last = Some((g, direction, unit));
        whole
    }
}

impl<B: Fn(Steps<'_>) -> f64> Guide for Conjugate<B> {
    fn direction(&mut self, _: &mut Oracle<'_>, at: &Point) -> Result<Vec<f64>, Stop> {
        Ok(self.next(&at.gradient))
    }

    fn retry(&mut self, at: &Point) -> Option<Vec<f64>> {
        self.last = None;
        (self.must_descend && !self.restarted).then(|| self.next(&at.gradient))
    }
}
