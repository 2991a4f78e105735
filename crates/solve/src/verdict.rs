//! A small gradient is not yet a minimum.

use crate::Stop;
use crate::oracle::{Oracle, Point};
use crate::vector::{dot, moved, norm};

/// [`Stop::Converged`], unless the line from `start` through `end` shows that the gradient vanishes
/// for another reason, as it does on exp(−x) and −log x. At a minimum this takes one evaluation.
pub(crate) fn by_the_way(oracle: &mut Oracle<'_>, start: &[f64], end: &Point) -> Stop {
    let way = moved(&end.x, -1.0, start);
    if norm(&way) == 0.0 {
        return Stop::Converged;
    }
    let mut loss = end.loss;
    for doublings in 0..64 {
        let further = oracle.point(moved(&end.x, 2_f64.powi(doublings), &way));
        let slope = dot(&further.gradient, &way);
        // A slope that fades to zero has underflowed. One that is zero at once is a flat floor.
        if further.loss == f64::NEG_INFINITY || (slope == 0.0 && doublings >= 2) {
            break;
        }
        if further.loss <= loss && slope < 0.0 {
            loss = further.loss;
            continue;
        }
        let stays_flat = norm(&further.gradient) <= norm(&end.gradient);
        let floor = end.loss - oracle.precision().sqrt() * end.loss.abs();
        let lower_on_the_way =
            |halvings| oracle.loss(moved(start, 0.5_f64.powi(halvings), &way)) < floor;
        return if stays_flat && (0..32).any(lower_on_the_way) {
            Stop::Plateau
        } else {
            Stop::Converged
        };
    }
    Stop::NoMinimum
}

/// [`Stop::Converged`], unless the Hessian shows a way further down.
pub(crate) fn by_curvature(oracle: &mut Oracle<'_>, point: &Point) -> Result<Stop, Stop> {
    let eigenvalues = oracle
        .hessian(&point.x)?
        .eigenvalues()
        .ok_or(Stop::NotFinite)?;
    let (lowest, highest) = (eigenvalues[0], eigenvalues[eigenvalues.len() - 1]);
    // Beside a flat minimum the curvature can be a little negative, in proportion to the gradient.
    let margin = oracle.precision().sqrt() * highest.abs() + 100.0 * norm(&point.gradient);
    Ok(if lowest < -margin {
        Stop::Saddle
    } else {
        Stop::Converged
    })
}
