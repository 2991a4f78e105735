use super::directions::Directions;
use crate::vector::dot;
use crate::{Operator, Stop};

/// Makes each direction conjugate to all before it, from the last one alone.
pub(super) struct Recurrence<'a> {
    /// M⁻¹, and room for z.
    preconditioner: Option<(Box<dyn Operator + 'a>, Vec<f64>)>,
    /// gᵀz of the step before. Infinity makes β zero.
    last: f64,
}

impl<'a> Recurrence<'a> {
    pub fn new(preconditioner: Option<Box<dyn Operator + 'a>>, size: usize) -> Self {
        Self {
            preconditioner: preconditioner.map(|inverse| (inverse, vec![0.0; size])),
            last: f64::INFINITY,
        }
    }
}

impl Directions for Recurrence<'_> {
    fn next(&mut self, g: &[f64], squared_norm: f64, direction: &mut [f64]) -> Result<f64, Stop> {
        let (z, gz) = match &mut self.preconditioner {
            Some((inverse, z)) => {
                inverse.multiply(g, z);
                (&z[..], dot(g, z))
            }
            None => (g, squared_norm),
        };
        if gz <= 0.0 {
            return Err(Stop::NotPositiveDefinite);
        }
        let beta = gz / std::mem::replace(&mut self.last, gz);
        direction
            .iter_mut()
            .zip(z)
            .for_each(|(d, z)| *d = beta * *d - z);
        // The exact step before left g at right angles to the old direction.
        Ok(-gz)
    }

    fn restart(&mut self) {
        self.last = f64::INFINITY;
    }
}
