//! Searches that narrow an interval around the minimum of J. Each returns a rate.

use super::Line;

/// The width at which to stop, as a share of the rate. Values cannot place a minimum much better.
const WIDTH: f64 = 1e-8;
const MAX_STEPS: usize = 200;
const MAX_DOUBLINGS: usize = 60;

pub(super) fn bisect_on_slope(line: &mut Line<'_, '_>, guess: f64) -> f64 {
    let end = upper_end(line, guess);
    narrow(end, |a, b| {
        let middle = f64::midpoint(a, b);
        let trial = line.trial(middle);
        if trial.is_finite() && trial.slope < 0.0 {
            (middle, b)
        } else {
            (a, middle)
        }
    })
}

pub(super) fn bisect_on_values(line: &mut Line<'_, '_>, guess: f64) -> f64 {
    let end = upper_end(line, guess);
    narrow(end, |a, b| {
        // A gap in proportion to the interval suits every scale of rate.
        let middle = f64::midpoint(a, b);
        let beside = middle + (b - a) / 64.0;
        if line.value(beside) < line.value(middle) {
            (middle, b)
        } else {
            (a, beside)
        }
    })
}

pub(super) fn golden_section(line: &mut Line<'_, '_>, guess: f64) -> f64 {
    let ratio = (5_f64.sqrt() - 1.0) / 2.0;
    let end = upper_end(line, guess);
    let mut at = |rate| (rate, line.value(rate));
    let (mut left, mut right) = (at(end - ratio * end), at(ratio * end));
    narrow(end, |mut a, mut b| {
        if right.1 < left.1 {
            a = left.0;
            (left, right) = (right, at(a + ratio * (b - a)));
        } else {
            b = right.0;
            (left, right) = (at(b - ratio * (b - a)), left);
        }
        (a, b)
    })
}

fn narrow(end: f64, mut step: impl FnMut(f64, f64) -> (f64, f64)) -> f64 {
    let (mut a, mut b) = (0.0, end);
    for _ in 0..MAX_STEPS {
        if b - a <= WIDTH * b {
            break;
        }
        (a, b) = step(a, b);
    }
    f64::midpoint(a, b)
}

/// Doubles the rate until J rises or has all but stopped falling.
fn upper_end(line: &mut Line<'_, '_>, guess: f64) -> f64 {
    let (mut rate, mut last) = (guess, line.loss);
    for _ in 0..MAX_DOUBLINGS {
        let value = line.value(rate);
        if last - value <= 1e-3 * (line.loss - last) {
            break;
        }
        (rate, last) = (2.0 * rate, value);
    }
    rate
}
