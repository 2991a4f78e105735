//! Directions from the Hessian.

use faer::linalg::solvers::Solve;
use faer::{Col, ColRef, Side};

use super::Guide;
use crate::oracle::Oracle;
use crate::point::Point;
use crate::vector::norm;
use crate::{Stop, SymmetricMatrix};

/// Divides the gradient's part along each eigenvector by its eigenvalue.
pub(super) struct Spectral {
    pub saddle_free: bool,
}

impl Guide for Spectral {
    fn knows_the_length(&self) -> bool {
        true
    }

    fn direction(&mut self, oracle: &mut Oracle<'_>, at: &Point) -> Result<Vec<f64>, Stop> {
        let eigen = oracle
            .hessian(at)?
            .0
            .self_adjoint_eigen(Side::Lower)
            .map_err(|_| Stop::NotFinite)?;
        let (vectors, values) = (eigen.U(), eigen.S().column_vector());
        let negligible = values.norm_max() * f64::EPSILON * at.x.len() as f64;
        let divisor = |i: usize| {
            if self.saddle_free {
                values[i].abs().max(negligible)
            } else {
                values[i]
            }
        };
        if (0..at.x.len()).any(|i| divisor(i) == 0.0 || divisor(i).abs() < negligible) {
            return Err(Stop::SingularHessian);
        }
        let parts = vectors.transpose() * ColRef::from_slice(&at.gradient);
        let step = vectors * Col::from_fn(at.x.len(), |i| -parts[i] / divisor(i));
        Ok(step.iter().copied().collect())
    }
}

const DAMPING_FACTOR: f64 = 10.0;
/// A step is lost in rounding long before the damping has been raised this often.
const MAX_RETRIES: u32 = 60;

/// Solves (H + α·D)·d = −g.
pub(super) struct Damped {
    alpha: f64,
    /// Whether α follows the loss from step to step.
    adaptive: bool,
    /// Whether D is the diagonal of H, or the identity.
    by_diagonal: bool,
    hessian: Option<SymmetricMatrix>,
    retries: u32,
}

impl Damped {
    pub fn fixed(alpha: f64) -> Self {
        Self {
            adaptive: false,
            ..Self::adaptive(alpha, false)
        }
    }

    pub fn adaptive(alpha: f64, by_diagonal: bool) -> Self {
        Self {
            alpha,
            adaptive: true,
            by_diagonal,
            hessian: None,
            retries: 0,
        }
    }

    /// `None` if no finite α makes the matrix positive definite.
    fn solve(&mut self, gradient: &[f64]) -> Option<Vec<f64>> {
        let hessian = self.hessian.as_ref()?;
        let scale = Some(hessian.0.norm_max())
            .filter(|largest| *largest > 0.0)
            .unwrap_or(1.0);
        let least = scale * f64::EPSILON.sqrt();
        let weight = |curvature: f64| {
            if self.by_diagonal {
                curvature.abs().max(least)
            } else {
                1.0
            }
        };
        let first_raise = if self.by_diagonal {
            least / scale
        } else {
            least
        };

        let mut alpha = self.alpha;
        while alpha.is_finite() {
            let mut damped = hessian.clone();
            for (i, curvature) in hessian.diagonal().into_iter().enumerate() {
                damped.0[(i, i)] += alpha * weight(curvature);
            }
            if let Some(factors) = damped.cholesky() {
                if self.adaptive {
                    self.alpha = alpha;
                }
                return Some(
                    factors
                        .solve(ColRef::from_slice(gradient))
                        .iter()
                        .map(|d| -d)
                        .collect(),
                );
            }
            alpha = (alpha * DAMPING_FACTOR)
                .max(first_raise)
                .max(f64::MIN_POSITIVE);
        }
        None
    }
}

impl Guide for Damped {
    fn knows_the_length(&self) -> bool {
        true
    }

    fn direction(&mut self, oracle: &mut Oracle<'_>, at: &Point) -> Result<Vec<f64>, Stop> {
        let hessian = oracle.hessian(at)?;
        let scale = Some(hessian.0.norm_max())
            .filter(|largest| !self.by_diagonal && *largest > 0.0)
            .unwrap_or(1.0);
        if self.adaptive {
            // On a loss of a tiny scale, α may leave a step whose effect is lost in rounding.
            let slope = norm(&at.gradient);
            if !self.by_diagonal && slope / self.alpha * slope <= oracle.noise(at.loss) {
                self.alpha = self.alpha.min(scale);
            }
            // The floor keeps it within reach of the retries.
            self.alpha = self.alpha.max(1e-20 * scale);
        }
        (self.hessian, self.retries) = (Some(hessian), 0);
        self.solve(&at.gradient).ok_or(Stop::NotFinite)
    }

    fn accepts(&mut self, from: &Point, to: &Point, noise: f64) -> bool {
        if !self.adaptive {
            return true;
        }
        let flatter = to.loss <= from.loss + noise && norm(&to.gradient) < norm(&from.gradient);
        let improved = to.loss < from.loss || flatter;
        if improved {
            self.alpha /= DAMPING_FACTOR;
        }
        improved
    }

    fn retry(&mut self, at: &Point) -> Option<Vec<f64>> {
        if !self.adaptive || self.retries == MAX_RETRIES {
            return None;
        }
        self.retries += 1;
        self.alpha *= DAMPING_FACTOR;
        self.solve(&at.gradient)
    }
}
