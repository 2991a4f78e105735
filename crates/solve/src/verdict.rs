//! A small gradient is not yet a minimum.

use faer::Side;

use crate::Stop;
use crate::oracle::Oracle;
use crate::point::Point;
use crate::vector::{dot, moved, norm};

const MAX_HALVINGS: usize = 100;

/// The line from a run's start, at 0, through its end, at 1.
struct Way<'a, 'p> {
    oracle: &'a mut Oracle<'p>,
    end: &'a Point,
    step: Vec<f64>,
    length: f64,
}

/// [`Stop::Converged`], unless the line from `start` through `end` shows that the gradient vanishes
/// for another reason, as it does on exp(−x) and −log x. At a minimum this takes one evaluation.
pub(crate) fn by_the_way(oracle: &mut Oracle<'_>, start: &[f64], end: &Point) -> Stop {
    let step = moved(&end.x, -1.0, start);
    let length = norm(&step);
    if length == 0.0 {
        // A run that took no step is taken to have come down its gradient.
        let steepness = norm(&end.gradient);
        let above = Vec::from_iter(
            end.x
                .iter()
                .zip(&end.gradient)
                .map(|(x, g)| x + g / steepness),
        );
        return if steepness > 0.0 && above != end.x {
            by_the_way(oracle, &above, end)
        } else {
            Stop::Converged
        };
    }
    let mut way = Way {
        oracle,
        end,
        step,
        length,
    };
    let (mut last, mut loss) = (if way.slope(end) < 0.0 { 1.0 } else { 0.0 }, end.loss);
    for doublings in 0..64 {
        let place = 1.0 + 2_f64.powi(doublings);
        let further = way.at(place);
        let slope = way.slope(&further);
        if further.loss == f64::NEG_INFINITY {
            break;
        }
        if further.loss <= loss && slope < 0.0 {
            (last, loss) = (place, further.loss);
            continue;
        }
        let stays_flat = norm(&further.gradient) <= norm(&end.gradient);
        return if stays_flat && way.passes_lower_ground(loss, start) {
            Stop::Plateau
        } else if slope == 0.0 && further.loss <= loss && way.fades_between(last, place) {
            Stop::NoMinimum
        } else {
            Stop::Converged
        };
    }
    Stop::NoMinimum
}

impl Way<'_, '_> {
    fn at(&mut self, place: f64) -> Point {
        self.oracle
            .point(moved(&self.end.x, place - 1.0, &self.step))
    }

    fn slope(&self, point: &Point) -> f64 {
        // For each unit of length, so that a short way does not make it underflow.
        point
            .gradient
            .iter()
            .zip(&self.step)
            .map(|(g, step)| g * (step / self.length))
            .sum()
    }

    fn slope_at(&mut self, place: f64) -> f64 {
        let point = self.at(place);
        self.slope(&point)
    }

    fn passes_lower_ground(&mut self, loss: f64, start: &[f64]) -> bool {
        let floor = loss - self.oracle.precision().sqrt() * loss.abs();
        (0..32).any(|halvings| {
            self.oracle
                .loss(moved(start, 0.5_f64.powi(halvings), &self.step))
                < floor
        })
    }

    /// Whether a slope that is zero at `flat` has only been lost to rounding. If so, it drops to zero
    /// from a last tiny value. On a real floor it tapers off, or it ends at a kink.
    fn fades_between(&mut self, mut sloping: f64, mut flat: f64) -> bool {
        let small = self.oracle.precision().sqrt();
        let size = norm(&self.end.x).min(norm(&moved(&self.end.x, -1.0, &self.step))) / self.length;
        let gap_at = |place: f64| small * (size + place);
        for _ in 0..MAX_HALVINGS {
            if flat - sloping < gap_at(flat) / 16.0 {
                break;
            }
            let middle = f64::midpoint(sloping, flat);
            *(if self.slope_at(middle) < 0.0 {
                &mut sloping
            } else {
                &mut flat
            }) = middle;
        }
        let gap = gap_at(flat);
        let [near, far, first] =
            [sloping - gap, sloping - 2.0 * gap, 0.0].map(|place| -self.slope_at(place));
        near > 0.0 && far / near < 1.2 && near < small * first
    }
}

/// [`Stop::Converged`], unless the Hessian shows a way further down.
pub(crate) fn by_curvature(oracle: &mut Oracle<'_>, point: &Point) -> Result<Stop, Stop> {
    let own_hessians = oracle.evaluations.hessian;
    let hessian = oracle.hessian(point)?;
    let eigenvalues = hessian.eigenvalues().ok_or(Stop::NotFinite)?;
    let (mut lowest, highest) = (eigenvalues[0], eigenvalues[eigenvalues.len() - 1]);
    // Beside a flat minimum the curvature can be a little negative, in proportion to the gradient.
    let margin = oracle.precision().sqrt() * highest.abs() + 100.0 * norm(&point.gradient);
    // Rows that were taken on different sides of a kink fit no one matrix. A difference along a single
    // line is never negative on a convex loss.
    if lowest < -margin && oracle.evaluations.hessian == own_hessians {
        let eigen = hessian
            .0
            .self_adjoint_eigen(Side::Lower)
            .map_err(|_| Stop::NotFinite)?;
        let direction = Vec::from_iter(eigen.U().col(0).iter().copied());
        lowest = dot(&direction, &oracle.hessian_product(point, &direction));
    }
    Ok(if lowest < -margin {
        Stop::Saddle
    } else {
        Stop::Converged
    })
}
