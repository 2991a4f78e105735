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
    a.iter().all(|value| value.is_finite())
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
    let mut moved = x.to_vec();
    add_scaled(&mut moved, factor, direction);
    moved
}
