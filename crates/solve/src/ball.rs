use crate::vector::{dot, moved, norm, scaled};

/// The points within a radius of the origin. With an infinite radius, nothing is constrained.
#[derive(Clone, Copy)]
pub(crate) struct Ball {
    pub radius: f64,
}

impl Ball {
    pub fn is_bounded(self) -> bool {
        self.radius.is_finite()
    }

    pub fn project(self, x: Vec<f64>) -> Vec<f64> {
        match self.overshoot(&x) {
            Some(length) if length > self.radius => scaled(self.radius / length, &x),
            _ => x,
        }
    }

    /// How fast the projection of `x` moves along `gradient`, while `x` moves along `direction`.
    pub fn slope(self, x: &[f64], direction: &[f64], gradient: &[f64]) -> f64 {
        match self.overshoot(x) {
            Some(length) if dot(x, direction) > 0.0 => {
                self.radius / length * dot(gradient, &along_edge(x, length, direction))
            }
            _ => dot(gradient, direction),
        }
    }

    /// The norm of the gradient, without a part that only presses `x` against the edge.
    pub fn gradient_norm(self, x: &[f64], gradient: &[f64]) -> f64 {
        match self.overshoot(x) {
            Some(length) if dot(x, gradient) < 0.0 => norm(&along_edge(x, length, gradient)),
            _ => norm(gradient),
        }
    }

    /// The length of `x`, if it is on the edge or beyond.
    fn overshoot(self, x: &[f64]) -> Option<f64> {
        let length = self.is_bounded().then(|| norm(x))?;
        (length >= self.radius * (1.0 - 1e-12)).then_some(length)
    }
}

fn along_edge(x: &[f64], length: f64, v: &[f64]) -> Vec<f64> {
    moved(v, -dot(x, v) / length / length, x)
}
