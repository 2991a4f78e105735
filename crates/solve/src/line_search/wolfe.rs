use super::{Line, Trial};
use crate::Stop;

const MAX_TRIALS: usize = 100;

/// A rate with J and J′ there.
#[derive(Clone, Copy)]
struct Knot {
    rate: f64,
    value: f64,
    slope: f64,
}

/// Keeps `low`, which has fallen enough and still slopes down, and `high`, a later rate that does
/// not. A rate that meets both conditions lies between them.
pub(super) fn search(
    line: &mut Line<'_, '_>,
    guess: f64,
    sufficient_decrease: f64,
    curvature: f64,
) -> Result<Trial, Stop> {
    let mut low = Knot {
        rate: 0.0,
        value: line.loss,
        slope: line.slope,
    };
    let (mut high, mut best) = (None::<Knot>, None::<Trial>);
    let (mut rate, mut last_width) = (guess, f64::INFINITY);
    for _ in 0..MAX_TRIALS {
        let trial = line.trial(rate);
        let knot = Knot {
            rate,
            value: trial.point.loss,
            slope: trial.slope,
        };
        let fell = line.fell_enough(&trial, sufficient_decrease);
        if fell && knot.slope.abs() <= -curvature * line.slope {
            return Ok(trial);
        }
        let level = trial.is_finite() && knot.value <= low.value + line.noise;
        let too_small_to_tell = (knot.value - line.loss).abs() <= line.noise;
        if fell
            && best
                .as_ref()
                .is_none_or(|best| knot.value < best.point.loss)
        {
            best = Some(trial);
        }

        let before = low;
        if level && knot.slope < 0.0 && (fell || too_small_to_tell) {
            low = knot;
        } else {
            high = Some(knot);
        }
        rate = match high {
            None => extrapolate(before, low, line.noise),
            Some(high) => {
                let width = high.rate - low.rate;
                if width <= f64::EPSILON * high.rate || !line.moves(width) {
                    break;
                }
                // Interpolation can creep up on one end. Halving then guarantees progress.
                let creeps = width > 0.7 * std::mem::replace(&mut last_width, width);
                if creeps {
                    low.rate + width / 2.0
                } else {
                    interpolate(low, high, line.noise)
                }
            }
        };
    }
    // No flat point was found, as on a loss with no minimum or at a kink; a lower one will do.
    best.ok_or(Stop::Stalled)
}

fn extrapolate(before: Knot, last: Knot, noise: f64) -> f64 {
    let furthest = 10.0 * last.rate;
    let minimum = minimum(before, last, noise).filter(|rate| *rate > last.rate);
    minimum.map_or(furthest, |rate| rate.max(1.05 * last.rate).min(furthest))
}

fn interpolate(low: Knot, high: Knot, noise: f64) -> f64 {
    let width = high.rate - low.rate;
    let share = minimum(low, high, noise).map(|rate| (rate - low.rate) / width);
    low.rate
        + width
            * share
                .filter(|share| (0.0..=1.0).contains(share))
                .map_or(0.25, |share| share.clamp(1e-3, 0.999))
}

/// The minimum of the cubic through two knots; or, where their values are too close to be of use,
/// the zero of the line through their slopes.
fn minimum(a: Knot, b: Knot, noise: f64) -> Option<f64> {
    let width = b.rate - a.rate;
    let share = if (b.value - a.value).abs() <= 100.0 * noise {
        a.slope / (a.slope - b.slope)
    } else {
        let z = 3.0 * (a.value - b.value) / width + a.slope + b.slope;
        // Its square could overflow.
        let size = z.abs().max(a.slope.abs()).max(b.slope.abs());
        let w = size * ((z / size).powi(2) - (a.slope / size) * (b.slope / size)).sqrt();
        1.0 - (b.slope + w - z) / (b.slope - a.slope + 2.0 * w)
    };
    Some(a.rate + share * width).filter(|rate| rate.is_finite())
}
