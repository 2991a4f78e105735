//! The Hessian times a vector, from central differences of the gradient.

use crate::point::Point;
use crate::vector::{dot, moved, norm, scaled};

/// The differences to either side may disagree by this share. More means a pole or a kink in reach.
const DISAGREEMENT: f64 = 0.01;
const SHRINK: f64 = 1.0 / 32.0;
const MAX_TRIES: usize = 8;

pub(crate) fn hessian_product(
    mut evaluate: impl FnMut(Vec<f64>) -> Point,
    precision: f64,
    at: &Point,
    v: &[f64],
) -> Vec<f64> {
    let length = norm(v);
    let size = dot(&at.x, v).abs() / length;
    // The cube root balances the rounding of a central difference against its truncation.
    let mut reach = precision.cbrt() * size.max(1.0);
    let mut best = (f64::INFINITY, vec![f64::NAN; v.len()]);
    for _ in 0..MAX_TRIES {
        let step = reach / length;
        let [ahead, behind] = [step, -step].map(|step| evaluate(moved(&at.x, step, v)));
        let is_in_the_domain = ahead.is_finite() && behind.is_finite();
        if is_in_the_domain {
            let change = moved(&ahead.gradient, -1.0, &behind.gradient);
            let bend = norm(&moved(
                &moved(&ahead.gradient, -2.0, &at.gradient),
                1.0,
                &behind.gradient,
            ));
            let product = scaled(0.5 / step, &change);
            if bend <= DISAGREEMENT * norm(&change) + 100.0 * precision * norm(&at.gradient) {
                return product;
            }
            let disagreement = (bend / norm(&change)).min(f64::MAX);
            if disagreement < best.0 {
                best = (disagreement, product);
            }
        }
        // A domain usually ends at zero.
        reach = match is_in_the_domain || size == 0.0 {
            true => SHRINK * reach,
            false => (SHRINK * reach).min(precision.cbrt() * size),
        };
        if reach < 100.0 * precision * size {
            break;
        }
    }
    best.1
}
