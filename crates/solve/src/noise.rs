//! Finds how much of a loss and of its gradient is rounding.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::oracle::Oracle;
use crate::point::Point;
use crate::precision::SINGLE;
use crate::vector::{moved, norm};

/// A loss that varies by more than this share of itself is not noisy, but rough.
const MOST_NOISE: f64 = 1e-3;

/// Directions that move each variable by about its own size.
fn jitter(x: &[f64]) -> impl FnMut() -> Vec<f64> {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(0);
    move || {
        let mut factor =
            || generator.random_range(0.5..1.0) * if generator.random() { 1.0 } else { -1.0 };
        x.iter().map(|x| x * factor()).collect()
    }
}

/// Measures the noise of the loss around `at`, and returns whether it is more than was thought. Over
/// steps this short, the third differences of a smooth loss are nothing but noise.
///
/// Moré and Wild, *Estimating Computational Noise*, 2011.
pub(crate) fn measure(oracle: &mut Oracle<'_>, at: &Point) -> bool {
    let direction = jitter(&at.x)();
    let losses = Vec::from_iter(
        (1..=10).map(|step| oracle.loss(moved(&at.x, 2.0 * SINGLE * f64::from(step), &direction))),
    );
    let mut thirds = Vec::from_iter(
        losses
            .windows(4)
            .map(|f| (f[3] - f[0] - 3.0 * (f[2] - f[1])).abs()),
    );
    thirds.sort_by(f64::total_cmp);
    // Their deviation is √20 times that of the noise. The median is not moved by a kink.
    let noise = thirds[thirds.len() / 2] / 3.0;
    let is_more = 4.0 * noise > oracle.noise(at.loss) && noise <= MOST_NOISE * at.loss.abs();
    if is_more {
        oracle.found.of_loss = noise / at.loss.abs();
    }
    is_more
}

/// Whether each element of the gradient is below `negligible`, or below what the last digits of the
/// point change it by.
pub(crate) fn hides_the_gradient(oracle: &mut Oracle<'_>, at: &Point, negligible: f64) -> bool {
    let (precision, mut jitter) = (oracle.precision(), jitter(&at.x));
    let mut change = |share: f64| {
        moved(
            &oracle.point(moved(&at.x, share, &jitter())).gradient,
            -1.0,
            &at.gradient,
        )
    };
    let mut bounds = vec![negligible; at.x.len()];
    for _ in 0..4 {
        for (bound, change) in bounds.iter_mut().zip(change(32.0 * precision)) {
            *bound = bound.max(change.abs());
        }
    }
    let is_hidden = at
        .gradient
        .iter()
        .zip(bounds)
        .all(|(g, bound)| g.abs() <= bound);
    // At a kink the last digits change it too, but no less than a long step does.
    is_hidden && (0..2).any(|_| norm(&change(precision.powf(0.25))) > 10.0 * norm(&at.gradient))
}
