//! Arithmetic on slices.

use faer::ColRef;

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    ColRef::from_slice(a).transpose() * ColRef::from_slice(b)
}

/// It neither overflows nor underflows on the way, so a tiny gradient is not taken for none.
pub(crate) fn norm(a: &[f64]) -> f64 {
    ColRef::from_slice(a).norm_l2()
}

pub(crate) fn is_finite(a: &[f64]) -> bool {
    // With no early exit, it vectorizes.
    a.iter().fold(true, |all, value| all & value.is_finite())
}

/// y ← y + factor·x
pub(crate) fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
}

pub(crate) fn scaled(factor: f64, x: &[f64]) -> Vec<f64> {
    x.iter().map(|x| factor * x).collect()
}

/// x + factor·direction
pub(crate) fn moved(x: &[f64], factor: f64, direction: &[f64]) -> Vec<f64> {
    x.iter()
        .zip(direction)
        .map(|(x, d)| x + factor * d)
        .collect()
}

/// y ← y + factor·x, then yᵀz, in one pass over memory.
pub(crate) fn add_scaled_then_dot(y: &mut [f64], factor: f64, x: &[f64], z: &[f64]) -> f64 {
    const CACHED: usize = 512;
    let pieces = y
        .chunks_mut(CACHED)
        .zip(x.chunks(CACHED))
        .zip(z.chunks(CACHED));
    pieces.fold(0.0, |sum, ((y, x), z)| {
        add_scaled(y, factor, x);
        sum + dot(y, z)
    })
}

/// Divides `a` by a power of two if products of it could overflow or underflow, and returns that
/// divisor or 1.
pub(crate) fn bring_into_range(a: &mut [f64]) -> f64 {
    let length = norm(a);
    if (1e-20..1e20).contains(&length) || length == 0.0 || !length.is_finite() {
        return 1.0;
    }
    let divisor = 2_f64.powi(length.log2().clamp(-1000.0, 1000.0) as i32);
    a.iter_mut().for_each(|value| *value /= divisor);
    divisor
}
