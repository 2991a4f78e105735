//! A problem with its calls counted, and its missing derivatives filled in.

use crate::differences;
use crate::point::Point;
use crate::precision::Noise;
use crate::vector::is_finite;
use crate::{Evaluations, Problem, SolveError, Stop, SymmetricMatrix};

pub(crate) struct Oracle<'a> {
    problem: &'a mut dyn Problem,
    pub evaluations: Evaluations,
    pub found: Noise,
}

impl<'a> Oracle<'a> {
    pub fn new(problem: &'a mut dyn Problem) -> Self {
        Self {
            problem,
            evaluations: Evaluations::default(),
            found: Noise::default(),
        }
    }

    /// Of the arithmetic, as it was declared or found.
    pub fn precision(&self) -> f64 {
        self.problem
            .precision()
            .max(self.found.of_arithmetic())
            .max(f64::EPSILON)
    }

    /// A change of `loss` up to this size may be rounding.
    pub fn noise(&self, loss: f64) -> f64 {
        16.0 * self.precision().max(self.found.of_loss) * loss.abs()
    }

    pub fn point(&mut self, x: Vec<f64>) -> Point {
        self.evaluations.loss += 1;
        self.evaluations.gradient += 1;
        let mut gradient = vec![0.0; x.len()];
        let loss = self.problem.evaluate(&x, &mut gradient);
        self.found.see(loss);
        Point { x, loss, gradient }
    }

    pub fn loss(&mut self, x: Vec<f64>) -> f64 {
        let alone = self
            .problem
            .loss(&x)
            .inspect(|_| self.evaluations.loss += 1);
        alone.unwrap_or_else(|| self.point(x).loss)
    }

    pub fn hessian(&mut self, at: &Point) -> Result<SymmetricMatrix, Stop> {
        let size = at.x.len();
        let mut elements = vec![0.0; size * size];
        if self.problem.hessian(&at.x, &mut elements) {
            self.evaluations.hessian += 1;
            return SymmetricMatrix::new(size, &elements).map_err(|error| match error {
                SolveError::NotSymmetric(_) => Stop::AsymmetricHessian,
                _ => Stop::NotFinite,
            });
        }
        for (i, row) in elements.chunks_mut(size).enumerate() {
            let mut axis = vec![0.0; size];
            axis[i] = 1.0;
            row.copy_from_slice(&self.hessian_product(at, &axis));
        }
        is_finite(&elements)
            .then(|| SymmetricMatrix::symmetrized(size, &elements))
            .ok_or(Stop::NotFinite)
    }

    pub fn hessian_product(&mut self, at: &Point, v: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; v.len()];
        if self.problem.hessian_product(&at.x, v, &mut product) {
            self.evaluations.hessian_product += 1;
            return product;
        }
        let precision = self.precision();
        differences::hessian_product(|x| self.point(x), precision, at, v)
    }
}
